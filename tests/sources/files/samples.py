"""A canonical file of each kind, as `export` writes it."""

CANONICAL = {
    "ice-settlements": "contract,date,settle\nSBH24,2024-02-28,23.80\nSBK24,2024-02-28,22.68\n",
    "index-closes": "date,close,series\n2024-03-01,3266.66,IMOEX\n2024-03-01,118.5,RGBI\n",
    "fx-fixings": "date,rate\n2024-03-01,91.335\n",
    "cbr-rates": "date,rate\n2011-01-01,30.3505\n",
    "indicative-rates": "date,time,rate\n2016-11-22,18:30:00,63.9642\n",
    "index-ticks": "time,value\n2024-03-21T15:00:01+03:00,3300.10\n2024-03-21T15:00:01.500000+03:00,3300\n",
    "index-weights": "date,ticker,weight\n2026-07-27,AFKS,0.31\n2026-07-27,AFLT,0\n",
    "trading-status": "ticker,start,end,status\nSBER,2024-03-21T15:00:00+03:00,2024-03-22T00:00:00+03:00,T\n",
    "futures-settlements": "contract,date,settle\nRGBI-12.24,2024-11-29,9901\n",
    "index-candles": "time,close\n2024-03-21T15:00:00+03:00,3300.1\n",
}
