"""Changes a list between two versions, for on-call who must block a card now."""

from datetime import UTC, datetime

from fraudloop.control.rules import list_member
from fraudloop.core.errors import FraudloopError, did_you_mean
from fraudloop.features.definitions.order_form import key_text
from fraudloop.store import Store
from fraudloop.store.lists import ListChange, list_changes, record_change
from fraudloop.workflow.deciding import chosen_bundle


def change_list(store: Store, name: str, value: str, *, added: bool, who: str, why: str | None) -> ListChange:
    """Refuses a change that could decide no order differently."""
    rulebook = chosen_bundle(store, None).model.rulebook.with_changes(list_changes(store))
    columns = [column for column, kind in rulebook.kinds.items() if kind == "text" and column.isidentifier()]
    known = [*rulebook.lists_in_use, *(column for column in columns if column not in rulebook.lists)]
    if name not in known:
        hint = did_you_mean(name, known, "Name a column, such as card_id, to block one of its values.")
        raise FraudloopError(f'"{name}" is neither a list that a live rule reads, nor a text column.{hint}')
    if added and key_text(name, value) is None:
        raise FraudloopError(f'"{value}" is a placeholder, which many customers share. Nothing was added.')
    member = list_member(value, rulebook.keyed)
    if not added and member not in rulebook.lists.get(name, ()):
        raise FraudloopError(f'That value is not on the list "{name}".')
    change = ListChange(
        name, member, added, who, why or "No reason was given.", datetime.now(UTC).isoformat(timespec="seconds")
    )
    record_change(store, change)
    return change
