"""The currencies whose rates the Bank of Russia sets: its id for each, and its names in both languages."""

# A `*` stands for a Russian ending, as the Bank writes both "Турецкая лира" and "10 Турецких лир".
_TABLE = """
AED R01230 дирхам* оаэ|uae dirham
AMD R01060 армянск* драм*|armenian? dram
AUD R01010 австралийск* доллар*|australian dollar
AZN R01020A азербайджанск* манат*|azerbaijan(?:ian|i)? manat
BDT R01685 бангладешск* так*|^так[аи]?$|taka
BGN R01100 болгарск* лев*|bulgarian lev
BHD R01080 бахрейнск* динар*|bahraini dinar
BOB R01105 боливиано|boliviano
BRL R01115 бразильск* реал*|brazil(?:ian)? real
BYN R01090B белорусск* рубл*|belaruss?ian ruble
CAD R01350 канадск* доллар*|canadian dollar
CHF R01775 швейцарск* франк*|swiss franc
CNY R01375 (?:китайск* )?юан*|(?:china |chinese )?yuan(?: renminbi)?
CUP R01395 кубинск* песо|cuban peso
CZK R01760 чешск* крон*|czech koruna
DKK R01215 датск* крон*|danish krone
DZD R01030 алжирск* динар*|algerian dinar
EGP R01240 египетск* фунт*|egyptian pound
ETB R01800 эфиопск* быр*|ethiopian birr
EUR R01239 евро|euro
GBP R01035 фунт* стерлингов(?: соедин[её]нного королевства)?|(?:british )?pound sterling|british pound
GEL R01210 (?:грузинск* )?лари|(?:georgian? )?lari
HKD R01200 гонконгск* доллар*|hong kong dollar
HUF R01135 (?:венгерск* )?форинт*|(?:hungarian )?forint
IDR R01280 индонезийск* рупи*|^рупи*$|(?:indonesian )?rupiah
INR R01270 индийск* рупи*|indian rupee
IRR R01300 иранск* риал*|iranian rial
JPY R01820 (?:японск* )?[ий]ен[аы]?|(?:japanese )?yen
KGS R01370 киргизск* сом*|^сом(?:ов)?$|kyrgyzstani? som|^som$
KRW R01815 вон* республики корея|^вона?$|(?:south )?korean won|^won$
KZT R01335 (?:казахстанск* )?тенге|(?:kazakhstani? )?tenge
MDL R01500 молдавск* ле*|moldovan? le[iu]
MMK R02005 кьят*|kyat
MNT R01503 тугрик*|tugrik
NGN R01520 найр*|naira
NOK R01535 норвежск* крон*|norwegian krone
NZD R01530 новозеландск* доллар*|new zealand dollar
OMR R01540 оманск* риал*|rial omani|omani rial
PLN R01565 (?:польск* )?злот*|(?:polish )?zloty
QAR R01355 катарск* риал*|qatari riy?al
RON R01585F румынск* ле*|romanian leu
RSD R01805F сербск* динар*|serbian dinar
SAR R01580 саудовск* риял*|saudi riyal
SEK R01770 шведск* крон*|swedish krona
SGD R01625 сингапурск* доллар*|singapore dollar
THB R01675 таиландск* бат*|^бат(?:ов)?$|(?:thai )?baht
TJS R01670 (?:таджикск* )?сомони|(?:tajikistani? )?somoni
TMT R01710A (?:нов* )?туркменск* манат*|(?:new )?turkmenistan (?:new )?manat
TRY R01700J турецк* лир*|turkish lira
UAH R01720 (?:украинск* )?грив(?:на|ны|ен)|(?:ukrainian )?hryvnia
USD R01235 доллар*(?: сша)?|(?:usa? |u\\.s\\. )?dollar
UZS R01717 узбекск* сум*|uzbekistani? s[uo]m
VND R01150 (?:вьетнамск* )?донг*|(?:vietnam(?:ese)? )?dong
XDR R01589 сдр(?: \\(специальные права заимствования\\))?|sdr(?: \\(special drawing rights?\\))?
ZAR R01810 (?:южноафриканск* )?рэнд*|(?:s\\. ?african |south african )?rand
"""
_ROWS = [row.split(" ", 2) for row in _TABLE.strip().splitlines()]

CURRENCY_IDS = {bank_id: code for code, bank_id, _ in _ROWS}
# A code counts in capitals, or alone: "try" and "cup" are words too.
CURRENCY_NAMES = {
    code: rf"{names}|{bank_id}|(?-i:{code})(?:[-/_ ]?rub|fixme)?|^{code}$|{code}[-/_]?(?:rub|fixme)"
    for code, bank_id, names in _ROWS
}
