"""A study that runs on a cluster while its folder stays on the laptop.

`submit` is the laptop's side, `driver` is the job on the head, and `folder_zip` packs what travels between.
"""
