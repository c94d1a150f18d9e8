"""Which statements are in force."""

from shm_agent.common.statements import Statement, Statements


def numbers(statements):
    return [each.number for each in statements]


def test_statements_are_found_by_number_member_and_action():
    said = Statements([Statement(1, "inspect", "a"), Statement(2, "calm"), Statement(5, "strike", "a")])
    assert (Statements().next_number, said.next_number, said.get(2).action, said.get(3)) == (
        1,
        6,
        "calm",
        None,
    )
    asked = [("a",), ("a", "strike", "pause"), ("",), ("b",)]
    assert [numbers(said.about(*each)) for each in asked] == [[1, 5], [5], [2], []]


def test_each_undoing_of_an_undo_turns_the_first_statement_on_or_off():
    said = Statements([Statement(1, "inspect", "a")])
    for number, undone in [(2, {1: 2}), (3, {2: 3}), (4, {3: 4, 1: 2}), (5, {4: 5, 2: 3})]:
        said.add(undo := Statement(number, "undo", "a", undoes=number - 1))
        assert (said.undone_by, said.first_of(undo).number) == (undone, 1)
        assert numbers(said.about("a", "inspect")) == ([] if 1 in undone else [1])
    said.add(Statement(6, "undo", "a", undoes=1))
    assert (said.undone_by[1], said.about("a", "inspect"), len(said.all)) == (6, [], 6)
