"""Values as Python source. The page joins these pieces, and never quotes a user's text itself."""

import json
import math


def literal(value: object) -> str:
    if isinstance(value, str):
        return json.dumps(value, ensure_ascii=False) if value.isprintable() else repr(value)
    if isinstance(value, float) and not math.isfinite(value):
        return "None" if math.isnan(value) else f'float("{value}")'
    return repr(value)
