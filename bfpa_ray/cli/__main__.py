from bfpa_ray.cli.main import main

main()
