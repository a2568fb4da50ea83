"""What a tenant, a dataset, a standing analysis or a fit may be called."""

import re

NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}")
NAME_RULE = "up to 64 letters, digits, dots, dashes and underscores, starting with a letter or digit"
