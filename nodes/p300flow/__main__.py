from p300flow.cli.start import main

main()
