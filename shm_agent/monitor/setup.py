"""A member as one config describes it, be that the present config or one from its history."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from zlib import crc32

import msgspec

from shm_agent.fatigue.high_cycle import HighCycleCurve
from shm_agent.members.member import Member
from shm_agent.members.sensor import Sensor
from shm_agent.monitor.scoring_config import RULES, ScoringConfig, curve_of, differences, scoring_config_of
from shm_agent.monitor.settings import MonitorSettings
from shm_agent.monitor.thresholds import trigger_of


@dataclass(frozen=True)
class Setup:
    """`settings` holds the keys that screen samples, which are those of the member that has the sensor."""

    member: Member
    settings: MonitorSettings
    config: ScoringConfig

    @classmethod
    def of(cls, member: Member, settings: MonitorSettings, share: float = 1.0) -> "Setup":
        return cls(member, settings, scoring_config_of(member, settings, share))

    @classmethod
    def from_history(cls, name: str, config: ScoringConfig, like: "Setup | None" = None) -> "Setup":
        """What a stored config does not say, such as the member's description, is as in `like`."""
        if like and not differences(config, like.config):
            return like
        rules = config.rules or {}
        stroke, category = rules.get("range"), rules.get("high_cycle")
        unit, size = ("m", 1.0) if config.quantity == "length" else ("microstrain", 1e-6)
        sensor = Sensor(
            config.quantity, unit, size, config.factor, stroke and tuple(stroke), config.zero, config.gate,
            config.force_factor, "kN",
        )  # fmt: skip
        if like and like.config.quantity == config.quantity:
            known = like.member.sensor
            sensor = replace(sensor, unit=known.unit, unit_size=known.unit_size, force_unit=known.force_unit)
        same_curve = like and "curve" not in differences(config, like.config)
        member = replace(
            like.member if like else Member(name, "", config.kind, curve_of(config), sensor, 0, 0, 0, 0),
            kind=config.kind,
            curve=like.member.curve if like and same_curve else curve_of(config),
            sensor=sensor,
            prior_damage=config.prior_damage,
            strain_per_reading=config.strain_per_reading,
            metres_per_reading=config.metres_per_reading,
            yield_strain=config.yield_strain,
            elastic_correction=config.elastic_correction,
            high_cycle=HighCycleCurve(category, config.yield_strain) if category else None,
            estimated_from=config.source or None,
            margin=config.margin,
        )
        settings = like.settings if like else MonitorSettings()
        stored = {key: rules[key] for key in RULES if key in rules} | {"tone": rules.get("tone")}
        return cls(member, settings.model_copy(update=stored), config)

    def reading(self, sensor: "Setup") -> "Setup":
        """This member, with readings that mean what they do for `sensor`, whose motion it shares."""
        own, theirs = self.config, sensor.config
        ratio = theirs.metres_per_reading * own.share / own.metres_per_reading
        if math.isclose(ratio, 1) and (own.factor, own.quantity) == (theirs.factor, theirs.quantity):
            return self
        correction = own.elastic_correction
        config = msgspec.structs.replace(
            own,
            quantity=theirs.quantity,
            factor=theirs.factor,
            zero=theirs.zero,
            gate=theirs.gate,
            metres_per_reading=own.metres_per_reading * ratio,
            strain_per_reading=own.strain_per_reading * ratio,
            elastic_correction=correction and (correction[0] / ratio, correction[1] / ratio),
        )
        return Setup.from_history(self.member.id, config, self)

    @cached_property
    def digest(self) -> int:
        return crc32(msgspec.msgpack.encode(self.config))

    @cached_property
    def trigger(self) -> float:
        """The range that counts as motion, as a reading."""
        return trigger_of(self.member, self.settings) / self.member.metres_per_reading

    @cached_property
    def factor_for(self) -> Callable[[str | None], float]:
        """From a value in a stated unit to a reading."""
        return lru_cache(8)(lambda unit: self.member.sensor.factor_for(unit)[0])

    @cached_property
    def force_factor_for(self) -> Callable[[str | None], float]:
        return lru_cache(8)(lambda unit: self.member.sensor.force_factor_for(unit)[0])
