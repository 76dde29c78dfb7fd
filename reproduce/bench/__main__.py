from reproduce.bench import main

raise SystemExit(main())
