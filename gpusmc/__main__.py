from gpusmc.cli import main

raise SystemExit(main())
