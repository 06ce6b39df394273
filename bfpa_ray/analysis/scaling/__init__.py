"""The experiments of `bfpa scale`: do more workers pay, and do more islands?"""
