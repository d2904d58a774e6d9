from p300flow.cli.app import main

main()
