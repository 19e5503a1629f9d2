"""Every work that a report cites."""

from typing import NamedTuple


class Reference(NamedTuple):
    authors: str
    """As they are named in a sentence."""
    year: int
    full: str

    @property
    def named(self) -> str:
        """As the subject or object of a sentence."""
        return f"{self.authors} ({self.year})"

    def __str__(self) -> str:
        """As it stands within brackets."""
        return f"{self.authors} {self.year}"


AKAIKE = Reference(
    "Akaike",
    1973,
    "Akaike, H. 1973. Information theory and an extension of the maximum likelihood principle. "
    "Pages 267-281 in B. N. Petrov and F. Csaki, editors. Second International Symposium on "
    "Information Theory.",
)
ARSO_CIVIL = Reference(
    "Arso Civil et al.",
    2017,
    "Arso Civil, M., B. Cheney, N. J. Quick, P. M. Thompson and P. S. Hammond. 2017. A new "
    "approach to estimate fecundity rate from inter-birth intervals. Ecosphere 8(4): e01796. "
    "doi:10.1002/ecs2.1796",
)
BRANDAO = Reference(
    "Brandão and Butterworth",
    2011,
    "Brandão, A. and D. S. Butterworth. 2011. Concerning demographic limitations on the population "
    "growth rate of West Australian (Breeding Stock D) humpback whales. Journal of Cetacean "
    "Research and Management, Special Issue 3.",
)
CASWELL = Reference(
    "Caswell",
    1989,
    "Caswell, H. 1989. Matrix population models: construction, analysis, and interpretation. "
    "Sinauer Associates, Sunderland.",
)
COUET = Reference(
    "Couet et al.",
    2019,
    "Couet, P., F. Gally, C. Canonne and A. Besnard. 2019. Joint estimation of survival and "
    "breeding probability in female dolphins and calves with uncertainty in state assignment. "
    "Ecology and Evolution 9.",
)
GAGE = Reference(
    "Gage",
    2001,
    "Gage, T. B. 2001. Age-specific fecundity of mammalian populations: a test of three "
    "mathematical models. Zoo Biology 20: 487-499. doi:10.1002/zoo.10029",
)
MOREIRA = Reference(
    "Moreira et al.",
    2009,
    "Moreira, J. R., M. Eagle, O. J. Gillespie, A. Davidson, F. H. C. Marriott and D. W. "
    "Macdonald. 2009. A model to search for birth probabilities of mammal populations using "
    "fertility data. Brazilian Journal of Biology 69.",
)
WADE = Reference(
    "Wade",
    1998,
    "Wade, P. R. 1998. Calculating limits to the allowable human-caused mortality of cetaceans "
    "and pinnipeds. Marine Mammal Science 14: 1-37.",
)
ZERBINI = Reference(
    "Zerbini et al.",
    2019,
    "Zerbini, A. N., G. Adams, J. Best, P. J. Clapham, J. A. Jackson and A. E. Punt. 2019. "
    "Assessing the recovery of an Antarctic predator from historical exploitation. Royal Society "
    "Open Science 6: 190368.",
)
REFERENCES = (AKAIKE, ARSO_CIVIL, BRANDAO, CASWELL, COUET, GAGE, MOREIRA, WADE, ZERBINI)


def cited_in(text: str) -> list[Reference]:
    """Found in the text itself, so that the list can neither lack a work nor have one too many."""
    return [work for work in REFERENCES if str(work) in text or work.named in text]
