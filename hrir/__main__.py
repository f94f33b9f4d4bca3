from hrir.cli import main

main()
