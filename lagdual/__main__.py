from lagdual.cli.main import main

main()
