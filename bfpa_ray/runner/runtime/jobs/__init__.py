"""Running a command as a Ray job on a cluster's head, and fetching the folder that it wrote.

Everything goes through the job server, so the one SSH tunnel to the dashboard is all that is needed.
"""
