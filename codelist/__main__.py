try:
    from codelist.cli.main import main
except KeyboardInterrupt:  # It came before `main` could catch it.
    raise SystemExit(130) from None

raise SystemExit(main())
