from qpcorrect.cli import main

raise SystemExit(main())
