"""``python -m pygld``."""

from ._cli import main

raise SystemExit(main())
