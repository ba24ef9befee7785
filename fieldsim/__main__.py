from fieldsim.cli import main

main()
