from doseswitch.cli import main

raise SystemExit(main())
