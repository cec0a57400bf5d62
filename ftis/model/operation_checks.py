"""What stocks, shifts and shared loads demand of the other elements."""

from collections.abc import Mapping

from ftis.errors import suggestion
from ftis.model.elements import CommonCause, Crew, Element, Event, LoadShare, Shift, Stock
from ftis.model.walks import below


def check_operations(elements: Mapping[str, Element]) -> None:
    stock_of: dict[str, str] = {}
    for item in elements.values():
        if isinstance(item, Crew) and item.shift is not None and not isinstance(elements.get(item.shift), Shift):
            shifts = [own.name for own in elements.values() if isinstance(own, Shift)]
            advice = suggestion(item.shift, shifts) or f"; define it, as in {item.shift} shift(from=8h,to=16h,days=5)"
            raise item.error(f'there is no shift "{item.shift}"{advice}')
        for name in item.members if isinstance(item, Stock) else ():
            if not isinstance(elements[name], Event):
                raise item.error(f'a member of a stock must be a basic event, unlike "{name}"')
            if stock_of.setdefault(name, item.name) != item.name:
                raise item.error(f'"{name}" already draws on "{stock_of[name]}"; a part can have one stock')
        if isinstance(item, LoadShare):
            _check_members_apart(item, elements)
    for group in elements.values() if stock_of else ():
        for name in group.members if isinstance(group, CommonCause) and group.mend == "all" else ():
            if name in stock_of:
                cause = f'one common repair cannot take an item of the stock "{stock_of[name]}" for each member'
                raise group.error(f"{cause}; write mend=own")


def _check_members_apart(share: LoadShare, elements: Mapping[str, Element]) -> None:
    member_of: dict[str, str] = {}
    for member in share.members:
        for name in sorted(below([member], elements)):
            if isinstance(elements[name], Event) and member_of.setdefault(name, member) != member:
                raise share.error(f'"{name}" lies beneath both "{member_of[name]}" and "{member}", so has no one load')
