from layerfdr.cli import main

main()
