"""Options that take several words."""

from typing import Any

from typer.core import TyperCommand


class TakesLists(TyperCommand):
    """Reads ``--value a b`` as ``--value a --value b``, which Click alone cannot."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        takes_one = {
            name for one in self.params if not getattr(one, "is_flag", 0) for name in one.opts
        }
        lists = {name for one in self.params if one.multiple for name in one.opts}
        spelled: list[str] = []
        option, has_store, last_extra = "", False, None
        for before, word in zip(["", *args], args, strict=False):
            if word.startswith("--"):
                option = word.partition("=")[0]
            elif before not in takes_one and option in lists:
                last_extra = len(spelled)
                spelled.append(option)
            elif before not in takes_one:
                has_store = True
            spelled.append(word)
        if not has_store and last_extra is not None:  # The store came last.
            del spelled[last_extra]
        return super().parse_args(ctx, spelled)
