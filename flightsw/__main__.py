from flightsw.cli.main import main

main()
