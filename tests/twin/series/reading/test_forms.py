"""Invented values in the forms that portals, meters and databases write. The instants were worked out from the zones'
rules: Europe changed its clocks at 01:00 UTC on 31 March and 27 October 2024, and the US on 10 March and 3 November."""

from datetime import datetime, timedelta

import pytest

from twin.base.errors import InputError

BERLIN, LONDON, CHICAGO = ({"timezone": zone} for zone in ("Europe/Berlin", "Europe/London", "America/Chicago"))


def lines(template, *columns):
    return "".join(template.format(*row, n=n) + "\n" for n, row in enumerate(zip(*columns, strict=True), 1))


def run(first, minutes, values):
    """`values` from an instant on, or so many that count up from 1."""
    values = range(1, values + 1) if isinstance(values, int) else values
    start = datetime.fromisoformat(first)
    return {
        f"{start + timedelta(minutes=minutes * n):%Y-%m-%dT%H:%M}": v for n, v in enumerate(values) if v is not None
    }


HOURS = range(1, 25)
FORMS = {
    "ranges, with an empty row for the skipped hour": (
        '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|DE-LU"\n'
        '"31.03.2024 01:00 - 31.03.2024 02:00","1.00","EUR"\n"31.03.2024 02:00 - 31.03.2024 03:00","",""\n'
        '"31.03.2024 03:00 - 31.03.2024 04:00","2.00","EUR"\n"31.03.2024 04:00 - 31.03.2024 05:00","n/e","EUR"\n',
        {"column": "Day-ahead Price"},
        run("2024-03-31T00:00", 60, 2),
    ),
    "ranges that name their offset in the repeated hour": (
        "MTU (CET/CEST),Area,Price\n27/10/2024 01:00:00 - 27/10/2024 02:00:00 (CEST),BZN|AT,1\n"
        "27/10/2024 02:00:00 (CEST) - 27/10/2024 02:00:00 (CET),BZN|AT,2\n"
        "27/10/2024 02:00:00 (CET) - 27/10/2024 03:00:00,BZN|AT,3\n"
        "27/10/2024 03:00:00 - 27/10/2024 04:00:00,BZN|AT,4\n",
        {},
        run("2024-10-26T23:00", 60, 4),
    ),
    "a date, a start and an end, with thousands points": (
        "Datum;Anfang;Ende;Netzlast [MWh]\n13.06.2024;23:30;23:45;12.345\n13.06.2024;23:45;00:00;987,5\n"
        "14.06.2024;00:00;00:15;-\n",
        BERLIN,
        run("2024-06-13T21:30", 15, [12345, 987.5]),
    ),
    "English months and a twelve-hour clock": (
        "Start date;End date;Load [MWh]\nJun 1, 2024 11:00 PM;Jun 2, 2024 12:00 AM;1,234.50\n"
        "Jun 2, 2024 12:00 AM;Jun 2, 2024 1:00 AM;2,000\n",
        BERLIN,
        run("2024-06-01T21:00", 60, [1234.5, 2000]),
    ),
    "delivery start and end": (
        "Delivery Start (CET);Delivery End (CET);NO1 Price (EUR)\n"
        + lines("27.10.2024 0{}:00:00;27.10.2024 0{}:00:00;{n},00", "1223", "2234")
        + "Min:;;1,00\nMax:;;4,00\nAverage:;;2,50\n",
        BERLIN,
        run("2024-10-26T23:00", 60, 4),
    ),
    "hours as a range beside an unnamed date": (
        "Spot prices in EUR/MWh;;;\nData was last updated 31-12-2024;;;\n;Hours;SYS;Oslo\n"
        + lines("27-10-2024;0{}\xa0-\xa00{};9,9;{n}", "1223", "2334"),
        BERLIN | {"column": "Oslo"},
        run("2024-10-26T23:00", 60, 4),
    ),
    "fifty settlement periods": (
        "Settlement Date,Settlement Period,Price\n" + lines("27/10/2024,{},{n}", range(1, 51)),
        LONDON,
        run("2024-10-26T23:00", 30, 50),
    ),
    "forty-six settlement periods, newest first": (
        "SettlementDate,SettlementPeriod,Price\n" + lines("2024-03-31,{0},{0}", range(46, 0, -1)),
        LONDON,
        run("2024-03-31T00:00", 30, 46),
    ),
    "quarter hours by number": (
        "Date;PTU;Price\n" + lines("13-06-2024;{};{n}", range(1, 97)),
        BERLIN,
        run("2024-06-12T22:00", 15, 96),
    ),
    "market time that ends its interval": (
        "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE\n"
        + lines("NSW1,2024/06/01 00:{}:00,7000.5,{n},TRADE", ["05", "10"]),
        {"timezone": "Australia/Brisbane", "stamps": "end", "column": "RRP"},
        run("2024-05-31T14:00", 5, 2),
    ),
    "records marked as comment, header and data": (
        "C,SYSTEM,PRICES,OPERATOR,PUBLIC,2024/06/02,04:05:00,0000000421,,0000000420\n"
        "I,TRADING,PRICE,3,SETTLEMENTDATE,RUNNO,REGIONID,PERIODID,RRP,LASTCHANGED\n"
        + lines(
            'D,TRADING,PRICE,3,"2024/06/01 00:{}:00",1,{},{},{n},"2024/06/01 00:0{n}:03"',
            ["05", "05", "10", "10"],
            ["SA1", "VIC1"] * 2,
            "1122",
        )
        + 'C,"END OF REPORT",7\n',
        {"timezone": "Etc/GMT-10", "stamps": "end", "column": "RRP", "where": {"regionid": "vic1"}},
        run("2024-05-31T14:00", 5, [2, 4]),
    ),
    "hours ending, with a flag for the repeated one": (
        "DeliveryDate,HourEnding,SettlementPoint,SettlementPointPrice,DSTFlag\n"
        + lines("11/03/2024,{:02}:00,HB_NORTH, {n},{}", [1, 2, *HOURS[1:]], "NNY" + "N" * 22),
        CHICAGO | {"date_order": "mdy"},
        run("2024-11-03T05:00", 60, 25),
    ),
    "hours ending, without the third": (
        "DeliveryDate,HourEnding,Price\n" + lines("03/10/2024,{:02}:00,{n}", [1, 2, *HOURS[3:]]),
        CHICAGO | {"date_order": "mdy"},
        run("2024-03-10T06:00", 60, 23),
    ),
    "a stamp that ends its hour, up to 24:00": (
        "Hour Ending,Load\n"
        + lines("11/03/2024 {},{n}", ["01:00", "02:00", "02:00 DST", *(f"{h:02}:00" for h in HOURS[2:])]),
        CHICAGO | {"date_order": "mdy"},
        run("2024-11-03T05:00", 60, 25),
    ),
    "numbered hours ending, with an X": (
        "Date,Hr_End,LMP\n" + lines("2024-11-03,{},{n}", ["01", "02", "02X", *HOURS[2:]]),
        {"timezone": "America/New_York"},
        run("2024-11-03T04:00", 60, 25),
    ),
    "an hour and an interval within it": (
        "Delivery Date,Delivery Hour,Delivery Interval,Price\n" + lines("06/13/2024,{},{},{n}", "11112222", "12341234"),
        CHICAGO,
        run("2024-06-13T05:00", 15, 8),
    ),
    "beginnings in UTC and in local time": (
        "datetime_beginning_utc,datetime_beginning_ept,pnode_id,total_lmp_da\n"
        + lines("6/13/2024 {}:00:00 AM,6/13/2024 {}:00:00 AM,1,{n}", [4, 5], [12, 1]),
        {},
        run("2024-06-13T04:00", 60, 2),
    ),
    "intervals in GMT, in any order": (
        "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,OPR_DT,OPR_HR,NODE,LMP_TYPE,MW\n"
        + lines(
            "2024-06-13T{:02}:00:00-00:00,2024-06-13T{:02}:00:00-00:00,2024-06-13,{},N1,{},{}",
            [9, 7, 8, 7],
            [10, 8, 9, 8],
            "3121",
            ["LMP"] * 3 + ["MCC"],
            "3129",
        ),
        {"column": "MW", "where": {"LMP_TYPE": "LMP"}},
        run("2024-06-13T07:00", 60, 3),
    ),
    "a zone in its own column": (
        '"Time Stamp","Time Zone","Name","Load"\n'
        + lines('"11/03/2024 0{}:00:00","{}","WEST",{n}', "0112", ["EDT", "EDT", "EST", "EST"]),
        {"date_order": "mdy"},
        run("2024-11-03T04:00", 60, 4),
    ),
    "the value before its start and end": (
        "Consumption (kWh), Estimated Cost Inc. Tax (p), Start, End\n"
        "0.125, 3.1, 2024-10-27T01:30:00+01:00, 2024-10-27T01:00:00+00:00\n"
        "0.250, 6.2, 2024-10-27T01:00:00+00:00, 2024-10-27T01:30:00+00:00\n",
        {"column": "Consumption (kWh)"},
        run("2024-10-27T00:30", 30, [0.125, 0.25]),
    ),
    "a utility's account above the usage": (
        'Name,A CUSTOMER\nAddress,"1 MAIN ST, SPRINGFIELD"\nAccount Number,1234567890\nService,Service 1\n\n'
        "TYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST,NOTES\n"
        + lines("Electric usage,2024-06-13,00:{},00:{},{n},kWh,$0.04,", ["00", "15"], ["14", "29"]),
        CHICAGO | {"column": "usage"},
        run("2024-06-13T05:00", 15, 2),
    ),
    "two dates, two times and a register": (
        "Van (datum);Van (tijdstip);Tot (datum);Tot (tijdstip);EAN-code;Register;Volume;Eenheid\n"
        + lines(
            '13-06-2024;{};13-06-2024;{};="541400000000000001";{};{};kWh',
            ["06:45:00"] * 2 + ["07:00:00"] * 2,
            ["07:00:00"] * 2 + ["07:15:00"] * 2,
            ["Afname Nacht", "Injectie Nacht", "Afname Dag", "Injectie Dag"],
            ["0,125", "0,000", "0,250", ""],
        ),
        BERLIN | {"column": "Volume", "where": {"Register": "Afname*"}},
        run("2024-06-13T04:45", 15, [0.125, 0.25]),
    ),
    "a meter's read date and end time, newest first": (
        "MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time\n"
        + lines(
            "10000000001,000000000012345,{},Active Import Interval (kW),13-06-2024 {}",
            "321",
            ["01:30", "01:00", "00:30"],
        ),
        LONDON | {"column": "Read Value"},
        run("2024-06-12T23:00", 30, 3),
    ),
    "states of an entity": (
        "entity_id,state,last_changed\n" + lines("sensor.power,{},2024-06-13T10:0{n}:00.000Z", [1, "unavailable", 3]),
        {},
        run("2024-06-13T10:01", 1, [1, None, 3]),
    ),
    "a panel with units in its cells": (
        'sep=,\n"Time","Grid"\n2024-06-13 12:00:00,950 W\n2024-06-13 12:05:00,1.20 kW\n2024-06-13 12:10:00,-40 W\n',
        BERLIN,
        run("2024-06-13T10:00", 5, [950, 1200, -40]),
    ),
    "epoch milliseconds": ("Time,power\n1718272800000,1\n1718273100000,2\n", {}, run("2024-06-13T10:00", 5, 2)),
    "epoch nanoseconds after tags": (
        "name,tags,time,mean\npower,,1718272800000000000,1\npower,,1718273100000000000,2\n",
        {},
        run("2024-06-13T10:00", 5, 2),
    ),
    "annotated tables, each with a header": (
        "\n".join(
            "#group,false,false,true,true,false,false,true\n"
            "#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,double,string\n"
            "#default,mean,,,,,,\n,result,table,_start,_stop,_time,_value,_field\n"
            + lines(
                f",,{table},2024-06-01T00:00:00Z,2024-07-01T00:00:00Z,2024-06-13T1{{}}:00:00Z,{table}{{n}},{field}",
                "01",
            )
            for table, field in enumerate(["volts", "watts"])
        ),
        {"where": {"_field": "watts"}},
        run("2024-06-13T10:00", 60, [11, 12]),
    ),
    "serial dates": (
        "Date;kW\n45456,5;1\n45456,5104166667;2\n45456,5208333333;3\n",
        BERLIN,
        run("2024-06-13T10:00", 15, 3),
    ),
    "a serial date and a fraction of a day": (
        "Date,Time,kW\n45456,0.5,1\n45456,0.541666667,2\n45456,0.583333333,3\n",
        BERLIN,
        run("2024-06-13T10:00", 60, 3),
    ),
    "days that close at 24:00": (
        "Datum;Uhrzeit;kW\n13.06.2024;23:45;1\n13.06.2024;24:00;2\n14.06.2024;00:15;3\n",
        BERLIN,
        run("2024-06-13T21:30", 15, 3),
    ),
    "a row for each day": (
        "MPAN,Date,"
        + ",".join(f"{m // 60:02}:{m % 60:02}" for m in range(0, 1440, 30))
        + ",Total\n"
        + "".join(f"12,{13 + d}/06/2024,{','.join(str(48 * d + n) for n in range(1, 49))},0\n" for d in (0, 1)),
        {"timezone": "UTC"},
        run("2024-06-13T00:00", 30, 96),
    ),
    "a row for each day, with hours 3A and 3B": (
        "# Prices\nDelivery day,Hour 1,Hour 2,Hour 3A,Hour 3B," + ",".join(f"Hour {h}" for h in HOURS[3:]) + "\n"
        f"27/10/2024,{','.join(map(str, range(25, 50)))}\n26/10/2024,1,2,3,,{','.join(map(str, HOURS[3:]))}\n",
        BERLIN,
        run("2024-10-25T22:00", 60, 49),
    ),
    "a row of units below the names": (
        "Date (GMT+2),Day Ahead Auction\n,Price (EUR/MWh)\n2024-06-13T00:00+02:00,1\n2024-06-13T01:00+02:00,2\n",
        {"column": "Day Ahead Auction"},
        run("2024-06-12T22:00", 60, 2),
    ),
    "year, month, day and hour": (
        "-BEGIN HEADER-\nHourly data\n-END HEADER-\nYEAR,MO,DY,HR,T2M\n"
        + lines("2024,6,13,{},{}", "012", [1, -999, 3]),
        {"timezone": "UTC", "missing": -999},
        run("2024-06-13T00:00", 60, [1, None, 3]),
    ),
    "digits alone": (
        "STATIONS_ID;MESS_DATUM;QN_9;TT_TU;eor\n" + lines("       44;202406130{};    3;   {n}.0;eor", "01"),
        {"timezone": "UTC", "column": "TT_TU"},
        run("2024-06-13T00:00", 60, 2),
    ),
    "a compact date and hours from 1 to 24": (
        "Data;Ora;PUN\n" + lines("20240613;{};{n},000000", HOURS),
        BERLIN,
        run("2024-06-12T22:00", 60, 24),
    ),
    "ranges that end with their zone, which outranks the user's": (
        "Area,MTU,Day-ahead [EUR/MWh]\n" + lines("DE,13.06.2024 0{}:00 - 13.06.2024 0{}:00 (UTC),-{n}.25", "01", "12"),
        BERLIN,
        run("2024-06-13T00:00", 60, [-1.25, -2.25]),
    ),
    "hour 2A among numbered hours": (
        "Data;Godzina;RCE\n" + lines("20241027;{};{n}", [1, 2, "2A", *HOURS[2:]]),
        BERLIN,
        run("2024-10-26T22:00", 60, 25),
    ),
    "hours 2A and 2B on the clock": (
        "Zeit von [CET/CEST];Preis\n" + lines("27.10.2024 {}:00:00;{n}", ["01", "2A", "2B", "03"]),
        {},
        run("2024-10-26T23:00", 60, 4),
    ),
    "periods under a name in any language": (
        "受渡日,時刻コード,価格\n" + lines("2024/06/13,{},{n}.0", range(1, 49)),
        {"timezone": "Asia/Tokyo", "column": "価格"},
        run("2024-06-12T15:00", 30, 48),
    ),
    "comments that hold quotes and the zone": (
        '# Units: time in UTC, local_time in Europe/Berlin\n# {"units": {"time": "UTC", "power": "kW"}}\n'
        "time,local_time,power\n" + lines("2024-06-13 0{}:00,2024-06-13 0{}:00,{n}", "01", "23"),
        {},
        run("2024-06-13T00:00", 60, 2),
    ),
    "a header in a comment": (
        "# STN,YYYYMMDD,   HH,    T\n" + lines("  260,20240613,{:5},{n:5}", HOURS),
        {"timezone": "UTC", "column": "T"},
        run("2024-06-13T00:00", 60, 24),
    ),
    "a browser's stamps": (
        "time,kW\n" + lines("Thu Jun 13 2024 0{}:00:00 GMT+0200 (Central European Summer Time),{n}", "23"),
        {},
        run("2024-06-13T00:00", 60, 2),
    ),
    "a row for each series": (
        "entity_id,type,unit,2024-06-13T00:00:00.000Z,2024-06-13T01:00:00.000Z,2024-06-13T02:00:00.000Z\n"
        "sensor.roof,solar_production,kWh,7,8,9\nsensor.grid,grid_consumption,kWh,1,2,3\n",
        {"column": "sensor.grid"},
        run("2024-06-13T00:00", 60, 3),
    ),
    "whole numbers on both sides of a thousand": (
        "t;MW\n" + lines("2024-06-13T0{}:00Z;{}", "012", ["1.234", "987", "1.050"]),
        {},
        run("2024-06-13T00:00", 60, [1234, 987, 1050]),
    ),
    "a row for each day, with ranges and a closing separator": (
        "Giorno;"
        + ";".join(f"{h:02}:00-{(h + 1) % 24:02}:00" for h in range(24))
        + "\n"
        + lines('"{}/06/2024";' + '"{n},5";' * 24, [13, 14]),
        BERLIN,
        run("2024-06-12T22:00", 60, [1.5] * 24 + [2.5] * 24),
    ),
    "three decimals after a comma, beside dates with points": (
        "Zeit;kWh\n13.06.2024 02:00;24,038\n13.06.2024 03:00;25,100\n",
        BERLIN,
        run("2024-06-13T00:00", 60, [24.038, 25.1]),
    ),
    "no header": ("2024-06-13T00:00Z,1\n2024-06-13T01:00Z,2\n", {}, run("2024-06-13T00:00", 60, 2)),
    "a data frame's index": (
        ",0\n2024-06-13 02:00:00+02:00,1.0\n2024-06-13 03:00:00+02:00,2.0\n",
        {"column": "0"},
        run("2024-06-13T00:00", 60, 2),
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_form_is_read(read, form):
    text, hints, expected = FORMS[form]
    assert read(text, **hints) == expected


TWO_HOURS = "2024-06-13T00:00Z{0}{1}\n2024-06-13T01:00Z{0}{2}\n"


@pytest.mark.parametrize(
    ("text", "message", "hints", "expected"),
    [
        (
            "t;kW\n" + TWO_HOURS.format(";", "1.234", "2.500"),
            'can be 1.234 or 1234.*decimal = ","',
            {"decimal": ","},
            run("2024-06-13", 60, [1234, 2500]),
        ),
        (
            "t,kW\n01/02/2024 00:00Z,1\n01/02/2024 01:00Z,2\n",
            "1 February 2024 or 2 January 2024.*date_order",
            {"date_order": "mdy"},
            run("2024-01-02", 60, 2),
        ),
        ("t,kW\n2024-06-13 02:00,1\n2024-06-13 03:00,2\n", "no offset.*timezone", BERLIN, run("2024-06-13", 60, 2)),
        (
            "t,a,b\n" + TWO_HOURS.format(",", "5,1", "6,2"),
            "2 columns hold numbers: 'a', 'b'.*column",
            {"column": "B"},
            run("2024-06-13", 60, 2),
        ),
        (
            "t,area,p\n" + TWO_HOURS.format(",", "DK1,5", "DK1,6") + TWO_HOURS.format(",", "DK2,1", "DK2,2"),
            "2 series.*'DK1', 'DK2'.*where",
            {"where": {"area": "DK2"}},
            run("2024-06-13", 60, 2),
        ),
        (
            "a,b,kW\n" + TWO_HOURS.format(",", "2024-06-14T00:00Z,1", "2024-06-14T01:00Z,2"),
            "'a' and 'b' both hold times.*time_column",
            {"time_column": "b"},
            run("2024-06-14", 60, 2),
        ),
    ],
)
def test_a_file_that_can_be_read_in_two_ways_names_the_key_that_settles_it(read, text, message, hints, expected):
    with pytest.raises(InputError, match=message):
        read(text)
    assert read(text, **hints) == expected


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("t,kW\n" + lines("2024-10-27 0{}:00,{n}", "1234"), "comes twice in Europe/Berlin, but once in the file"),
        ("t,kW\n" + lines("2024-06-13 {}:00,{n}", HOURS[:-1]) + "2024-06-14 00:00,24\n", "as if each ended its sample"),
        ("t,kW\n" + lines("2024-03-31 0{}:00,{}", "123", "507"), "zeros in the hour that Europe/Berlin skips"),
        ("Times are in UTC\nt,kW\n" + lines("2024-06-13 0{}:00,{n}", "12"), "but the file points to UTC"),
    ],
)
def test_a_likely_misreading_is_told(read, text, doubt):
    read(text, **BERLIN)
    assert doubt in read.last.doubts[0]
