from codelist.cli.main import main

raise SystemExit(main())
