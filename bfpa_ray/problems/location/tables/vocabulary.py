"""The words of which column names are made, by what they mean. They are in lower case and have no accents.

Each entry has English first; then German, Dutch and Scandinavian; the Romance languages; and others.
Only whole words count, so a compound stands under each of its meanings.
"""

from enum import Enum, auto


class Meaning(Enum):
    """What a word in a column's name can mean."""

    SITE = auto()
    CUSTOMER = auto()
    ID = auto()
    NUMBER = auto()  # An id after a noun, and a count before one.
    COUNT = auto()
    PLACE = auto()  # It adds nothing to an id's meaning.
    FROM = auto()
    TO = auto()
    DEMAND = auto()
    AMOUNT = auto()  # It can stand for demand.
    STATISTIC = auto()  # It makes a column something else than the amount itself.
    COST = auto()
    FIXED = auto()
    VARIABLE = auto()
    DISTANCE = auto()
    TIME = auto()
    CAPACITY = auto()
    OPEN = auto()
    LATITUDE = auto()
    LONGITUDE = auto()
    X = auto()
    Y = auto()
    TOTAL = auto()
    QUALIFIER = auto()  # It leaves an amount what it is, as a period or a currency does.
    OTHER = auto()  # It is not in the vocabulary.


WORDS = {
    Meaning.SITE: """site facility facilities fac warehouse wh depot plant factory factories dc hub center centre
        supplier supply candidate provider shelter server
        lager standort werk fabrik kandidat magazijn fabriek vestiging
        entrepot usine candidat almacen bodega planta fabrica instalacion candidato centro deposito armazem instalacao
        facilidade magazzino magazzini impianto impianti stabilimento
        magazyn zaklad depo tesis aday gudang pabrik fasilitas склад завод 仓库 设施 候选 倉庫 施設 창고 시설""",
    Meaning.CUSTOMER: """customer cust client consumer buyer patient resident student household user retailer market
        kunde klant kund
        cliente clienti consumidor paciente
        klient klienci odbiorca musteri pelanggan клиент клиенты потребитель 客户 顾客 顧客 고객""",
    Meaning.ID: """id fid oid objectid geoid uid idx index code key name label fips zip zipcode postcode phone
        geonameid osmid plz bezeichnung naam navn namn nom nombre nome codigo cod codice nazwa kod ad adi nama kode
        название 名称 编号 名前 이름""",
    Meaning.NUMBER: "n no nr num number nummer numero",
    Meaning.COUNT: "count anzahl aantal",
    Meaning.PLACE: """location loc point pt node zone area city town place potential possible distribution of the
        ort stadt de du des da do di del punto ponto ville ciudad cidade citta""",
    Meaning.FROM: "from origin orig source src start von quelle van origine depart origen origem desde",
    Meaning.TO: "to destination dest dst end nach ziel naar arrivee destino destinazione hasta",
    Meaning.DEMAND: """demand dem bedarf jahresbedarf nachfrage vraag efterfragan behov demande demanda domanda
        popyt zapotrzebowanie talep permintaan спрос потребность 需求 需求量 需要 需要量 수요 수요량""",
    Meaning.AMOUNT: """population pop totpop inhabitant people person quantity qty volume weight wt wgt order sales
        shipment tonnage ton tonne pallet amount requirement
        einwohner einwohnerzahl bevolkerung menge gewicht inwoner bevolking befolkning
        habitant quantite poids poblacion habitante cantidad peso populacao quantidade popolazione abitanti quantita
        ludnosc ilosc waga nufus miktar agirlik penduduk население вес 人口 权重 인구""",
    Meaning.STATISTIC: """density dens percent pct perc growth rank ratio std sd stdev variance deviation change class
        category type date dichte densite densidad densidade""",
    Meaning.COST: """cost price rent fee expense charge capex investment
        kosten fixkosten gesamtkosten mietkosten betriebskosten investitionskosten stuckkosten transportkosten
        preis miete kost kostnad prijs
        cout prix loyer costo coste precio custo preco costi prezzo koszt koszty cena maliyet maliyeti biaya
        стоимость затраты 成本 固定成本 费用 固定费用 費用 固定費 비용 고정비""",
    Meaning.FIXED: """fixed fix opening setup installation construction building build establishment
        fixe fixkosten feste vaste fast ouverture fijo fixo fisso fissi apertura abertura staly stale sabit tetap
        постоянные фиксированные 固定 固定成本 固定费用 固定費 고정 고정비""",
    Meaning.VARIABLE: """variable var unit handling transport transportation shipping freight delivery production
        holding labor labour km mile kg variabel stuckkosten transportkosten
        unitaire unitario variavel variabile""",
    Meaning.DISTANCE: """distance dist length km kilometer kilometre mile meter metre
        entfernung distanz strecke afstand avstand distancia distanza odleglosc mesafe jarak
        расстояние 距离 距離 거리""",
    Meaning.TIME: """time duration minute second hour zeit fahrzeit dauer tijd reistijd temps duree tiempo tempo
        duracion czas sure waktu время 时间 時間 시간""",
    Meaning.CAPACITY: """capacity capacities cap throughput
        kapazitat kapazitaet lagerkapazitat standortkapazitat capaciteit kapacitet
        capacite capacidad capacidade capacita
        pojemnosc kapasite kapasitas вместимость мощность 容量 용량""",
    Meaning.OPEN: """open opened closed existing exist already required mandatory forced must predefined active status
        offen geoffnet bestehend bestaand ouvert existant abierto existente aberto aperto esistente otwarty acik""",
    Meaning.LATITUDE: """latitude lat breite breitengrad breedte latitud latitudine szerokosc enlem lintang
        широта 纬度 緯度 위도""",
    Meaning.LONGITUDE: """longitude lon lng long laengengrad langengrad longitud longitudine dlugosc boylam bujur
        долгота 经度 経度 경도""",
    Meaning.X: "x xcoord xcor easting rechtswert",
    Meaning.Y: "y ycoord ycor northing hochwert",
    Meaning.TOTAL: "total gesamt gesamtkosten totaal totale toplam",
    Meaning.QUALIFIER: """annual yearly monthly weekly daily year yr month week day per in
        estimated est expected forecast average avg mean eur euro usd gbp chf""",
}
# These suggest a capacity, as in "max pallets". They have no Meaning, since beside other words they change its sense.
LIMIT_WORDS = frozenset(["max", "maximum", "maximal", "limit", "limite", "maximo", "massimo"])
