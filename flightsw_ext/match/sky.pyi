from flightsw_ext.arrays import Sections

class Sky:
    def __init__(self, tables: Sections) -> None: ...
