from flightsw_ext.match.verifier import Verifier

class Companions:
    def learn(self, verifier: Verifier) -> None: ...
