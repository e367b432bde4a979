from monorail.formats._scan import Tally

class FragmentLengths(Tally):
    def counts(self) -> dict[int, int]: ...
