"""The words of headers in other languages, put into English so that one set of spellings serves.

The stems are German, French, Spanish, Portuguese, Italian, Dutch, Polish, Swedish, Russian,
Chinese, Japanese and Korean. A word counts only if stems and endings make up all of it.
"""

import re
from functools import lru_cache

from qbdjax.tables.columns import squashed

_STEMS = {
    "avg": "durchschnitt durchschnittlich durchschn mittler mittel mittelwert schnitt ø moyen "
    "moyenne moy medio media promedio prom gemiddeld gem sredni średni genomsnittlig medel snitt "
    "средн 平均 평균",
    "total": "gesamt summe insgesamt summiert totale totaux somme cumul cumule suma acumulad "
    "soma somma complessiv totaal som łączn razem totalt общ всего сумма суммарн 总 總 合计 合計 "
    "총 합계",
    "calls": "anruf appel llamad chamad ligacao ligacoe chiamat oproep gesprekken połączen "
    "połączeń samtal звонк вызов 呼叫 来电 话务 コール 呼 콜",
    "offered": "angeboten offert presente ofrecid oferecid ofertad aangeboden oferowan",
    "received": "eingehend eingegangen recu entrant recibid recebid ricevut binnengekomen "
    "inkomend przychodzac inkommand поступивш поступил входящ 呼入 着信 入電 인입",
    "answered": "angenommen beantwortet repondu reponse decroche traite atendid contestad "
    "respondid respuest rispost gestit beantwoord aangenomen odebran besvarad отвеченн принят "
    "接听 接通 応答 응답",
    "abandoned": "abgebrochen aufgelegt abbruch aufleger abandonne abandonad abandono abbandonat "
    "opgehangen afgebroken verlaten porzucon потерянн потерян 放弃 放棄 포기",
    "blocked": "besetzt bloque bloquead bloccat",
    "agents": "agenten agentes agenti mitarbeiter conseillers operadores operatori atendentes "
    "medewerkers agenci agenter effectif операторы операторов 坐席 座席 オペレーター 상담원",
    "agent": "agente conseiller operador operatore atendente medewerker оператор",
    "handle": "bearbeitung traitement gestion manejo operacion atencion atendimento afhandel "
    "afhandeling behandel obsług hantering обработк обслуживан 处理 処理 처리",
    "avg handle": "dmt tmo tma",
    "avg talk": "dmc",
    "service level": "服务水平 サービスレベル 서비스레벨",
    "direction": "richtung sens direccion sentido direzione richting kierunek направлен",
    "outbound": "ausgehend sortant salient sainte uscit uitgaand wychodzac исходящ 呼出 発信",
    "internal": "intern",
    "talk": "gesprach gespraech sprech communication conversacion conversacao conversa "
    "conversazion gesprek spreek rozmow разговор 通话 通話 통화",
    "hold": "halte halten retencion garde удержан 保留 保持",
    "wrap": "nachbearbeitung nacharbeit nawerk postappel postllamad постобработк "
    "поствызывной 后处理 後処理 후처리",
    "wait": "warte attente espera attesa wacht oczekiwan vante ожидан 等待 待ち 대기",
    "time": "zeit uhrzeit temps heure tiempo tempo hora horario ora orario tijd tijdstip czas "
    "godzin tid время 时间 時間 時刻 시간",
    "duration": "dauer duree duracion duracao durata duur длительность 时长",
    "date": "datum fecha data дата 日期 日付 날짜 일자",
    "interval": "intervall intervalo zeitraum periode periodo tranche creneau franja fascia "
    "интервал 时段 時間帯",
    "start": "beginn anfang debut inicio inizio początek начал 开始 開始 시작",
    "arrival": "eingang ankunft arrivee llegada chegada arrivo aankomst",
    "answer": "annahme antwoord ответ",
    "end": "ende beendet fin fim fine einde eind koniec slut конец окончан 结束 終了 종료",
    "queue": "warteschlange warteschleife cola fila coda wachtrij kolejk очередь",
    "outcome": "ergebnis resultat resultado esito resultaat statut estado wynik результат 结果 "
    "結果",
    "caller": "anrufer rufnummer appelant llamante chiamante beller",
    "forecast": "prognose prevision previsao pronostico prevu previst voorspeld прогноз 预测 予測",
    "volume": "volumen aufkommen",
    "service": "servicio servico servizio serviceniveau",
    "level": "niveau nivel livello",
    "threshold": "schwelle schwellwert schwellenwert seuil umbral soglia drempel порог",
    "target": "ziel objectif objetivo meta obiettivo doel цель",
    "within": "innerhalb binnen dentro entro dans sous menos moins meno",
    "percent": "prozent quote taux pourcentage tasa porcentaje taxa percentual tasso доля 率",
    "seconds": "sek sekunde seconde seg segundo secondi сек секунд 秒 초",
    "minutes": "minuten minuto minuti мин минут 分钟 分 분",
    "hours": "stunden heures horas ore uren",
    "": "anzahl nombre nb numero cantidad quantidade qtd aantal liczba antal количество 数 量 "
    "件数 수 是否",
}
_ENGLISH = {squashed(stem): word for word, stems in _STEMS.items() for stem in stems.split()}
_ENDINGS = "s e a o i n es en er as os ia ie ych ye ых ые ие ее ая ов ы и а о я ия их е"
_FILLER = re.compile("d[eiuo]?|de[srl]|della|da|d[ao]s|van|l[ae]?|les|el|e[nm]")
_LONGEST = 40


def in_english(text: str) -> list[str]:
    """The words of ``text``. Those that the glossary lacks stay, in plain lower-case letters."""
    words = map(squashed, re.findall(r"[^\W\d_]+|\d+", text))
    pairs = [(word, _word(word)) for word in words if not _FILLER.fullmatch(word)]
    return " ".join(word if english is None else english for word, english in pairs).split()


@lru_cache(4096)
def _word(word: str) -> str | None:
    """A compound such as Gesamtgesprächszeit is taken apart, the longest stem first."""
    if not word:
        return ""
    for size in range(len(word) if len(word) < _LONGEST else 0, 0, -1):
        if (english := _ENGLISH.get(word[:size])) is not None:
            for ending in ("", *_ENDINGS.split()):
                rest = _word(word[size + len(ending) :]) if word.startswith(ending, size) else None
                if rest is not None:
                    return f"{english} {rest}"
    return None
