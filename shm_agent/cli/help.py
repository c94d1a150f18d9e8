"""How `--help` looks: commands grouped by the user's task, and flags without a type beside them."""

from typing import Any

from typer.core import TyperGroup

TASKS = {
    "Try it and set it up": ("demo", "init", "check", "layout", "alert", "run", "replay"),
    "After an earthquake": (
        "status",
        "import",
        "site",
        "report",
        "explain",
        "verify",
        "events",
        "export",
        "assess",
    ),
    "Upkeep": ("member", "audit", "undo", "backup", "restore", "outbox", "resend"),
    "Design studies": ("fit", "thermal", "restrainer", "validate"),
}
_TASK_OF = {name: task for task, names in TASKS.items() for name in names}


class CommandsByTask(TyperGroup):
    """The top command. One that `TASKS` does not name is listed under "Commands"."""

    def list_commands(self, ctx: Any) -> list[str]:
        return [name for name in {**_TASK_OF, **self.commands} if name in self.commands]

    def make_context(self, *args: Any, **kwargs: Any) -> Any:
        for name, command in self.commands.items():
            vars(command)["rich_help_panel"] = _TASK_OF.get(name)
        _hide_flag_types(self)
        return super().make_context(*args, **kwargs)


def _hide_flag_types(command: Any) -> None:
    for parameter in command.get_params(command.context_class(command)):
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    for child in getattr(command, "commands", {}).values():
        _hide_flag_types(child)
