"""NetCDF files that follow the CF conventions. xarray decodes them, and pyproj their systems."""

import threading

# The NetCDF library crashes if two threads are in it at once, even for different files.
LOCK = threading.RLock()
