"""`python -m pcanen`."""

from pcanen.cli.main import main

raise SystemExit(main())
