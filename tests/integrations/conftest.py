import os

# Read when `datasets` is imported. Otherwise it counts even a local load with a request to its makers.
os.environ["HF_DATASETS_OFFLINE"] = "1"
os.environ["HF_UPDATE_DOWNLOAD_COUNTS"] = "0"
