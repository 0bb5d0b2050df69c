"""The English word lists behind tokenising and sentence splitting."""


def word_set(text: str) -> frozenset[str]:
    """The words of a string, for a list that is easier to read without quotes and commas."""
    return frozenset(text.split())


TITLES = word_set(
    """Adm Atty Brig Capt Cdr Cmdr Col Cpl Det Dr Drs Fr Gen Gov Hon Insp Lt Maj Messrs Mlle Mme Mr Mrs Ms Msgr Mt Mx
    Pres Prof Profs Pvt Rep Reps Rev Sen Sens Sgt Supt"""
)
"""Abbreviations that come before a name."""

LEADING = word_set("e.g i.e cf v vs viz approx ca esp incl excl")
"""Other abbreviations that never end a sentence."""

ABBREVIATIONS = word_set(
    """al etc ibid seq eds dept govt misc resp spp Esq Jr Sr St Ste Ave Blvd Rd Hwy Ft Assn Bros Co Corp Dept Inc Ltd
    Univ Feb Apr Aug Sep Sept Oct Nov Dec Tues Thurs Fri Ariz Calif Colo Conn Fla Kan Ky Md Mich Minn Neb Nev Okla Tenn
    Vt Wis Wyo"""
)
"""Abbreviations that may end a sentence."""

BEFORE_NUMBERS = word_set(
    """app art c ch chap chr ed eq eqn eqs est ex ext fig figs no nos op p para pg pp pt ref refs sec sect tab tel ver
    vol vols jan mar jun jul"""
)
"""Abbreviations only when a number follows, in any case: most are also words or names."""

PREFIXES = word_set(
    """agro ante anti arch bi bio co counter cross cyber de e eco ex extra hyper inter intra macro mega micro mid mini
    mm multi neo non over pan para peri post pre pro pseudo quasi re semi sub super tri uh ultra um un uni vice x"""
)
"""What keeps its hyphen and the next word. The treebanks split any other hyphenated word."""

UNITS = word_set("am pm AM PM mm cm km ft mph kg mg lb lbs oz ml mL min hr hrs KB MB GB TB Hz kHz MHz GHz")
"""What is split from a number that it touches."""

FUNCTION_WORDS = word_set(
    """a about after all also although an and another are as at because before both but by despite did do does during
    each for from furthermore he her here his how however if in instead is it its many me meanwhile moreover most my no
    not now of on once one or our she since so some still such that the their them then there therefore these they this
    those thus to us was we were what when where which while who why with yet you your"""
)
"""Words that are never abbreviations or names, so that a capital on one is a sign of a new sentence."""

BEFORE_PHRASES = word_set(
    """a an and at but by for from he her his i if in into my of on or our she that the their they to we with your"""
)
"""Words after which a sentence goes on, whatever comes next: `I ❤️ Paris`, `and... I left`."""

BEFORE_LETTERS = word_set(
    """annex appendix block category class exhibit gate grade hepatitis letter option panel phase plan row section
    series type vitamin zone"""
)
"""Nouns that take a letter, which is then no initial: `plan B.`"""

AFTER_TIMES = word_set(
    """monday tuesday wednesday thursday friday saturday sunday mon tue tues wed thu thurs fri sat sun january february
    march april may june july august september october november december jan feb mar apr jun jul aug sep sept oct nov
    dec atlantic british central daylight eastern european greenwich mountain pacific standard western beijing london
    moscow new paris tokyo washington christmas"""
)
"""Capitalised words that go on from a time of day: `5 p.m. Monday`."""

OPEN_TIMES = word_set("about after around at before between by from on since till until")
"""Prepositions that open a sentence with a time of day, which then does not end it: `At 5 p.m. John left`."""

SAYING = word_set(
    "added asked asks called cried demanded exclaimed replied said says screamed shouted whispered yelled"
)
"""Verbs that follow a quotation in its sentence."""
