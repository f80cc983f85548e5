"""The 18 questions of GTFS-Madrid-Bench in SQL, written by hand for PostgreSQL.

They use all that the schema guarantees, and return the columns as they are: no IRI is built.
"""

# For the foreign keys that no primary key begins with, and the columns that queries select by.
INDEXES = (
    *("routes (agency_id)", "trips (route_id)", "trips (service_id)", "trips (shape_id)"),
    *("stop_times (stop_id)", "stops (parent_station)"),
)

_POINT = "s.shape_id || '-' || shape_pt_sequence"
_STOP_TIME = "st.trip_id || '-' || st.stop_id || '-' || arrival_time"
_SERVICES = "(SELECT service_id FROM calendar UNION SELECT service_id FROM calendar_dates)"
_RULES = """(SELECT service_id, service_id AS rule FROM calendar
    UNION ALL SELECT service_id, service_id || '-' || date FROM calendar_dates)"""
_TEXTS = {
    "code": "stop_code",
    "identifier": "stop_id",
    "name": "stop_name",
    "description": "stop_desc",
    "zone": "zone_id",
    "timeZone": "stop_timezone",
}

QUERIES = {
    1: f"SELECT shape_id, {_POINT}, shape_pt_lat, shape_pt_lon, shape_pt_sequence FROM shapes s",
    2: """SELECT stop_id, stop_desc, wheelchair_boarding, stop_lat, stop_lon FROM stops
        WHERE stop_lat > 518""",
    3: """SELECT stop_id, location_type, stop_desc, stop_lat, stop_lon, wheelchair_boarding
        FROM stops WHERE location_type = 2""",
    4: """SELECT route_id, route_short_name, route_long_name, route_desc, agency_id, agency_url,
        agency_name, agency_phone FROM routes JOIN agency USING (agency_id)""",
    5: """SELECT service_id, service_id || '-' || date, date FROM calendar_dates
        WHERE exception_type = 1 AND date > '2016-06-01'""",
    6: "SELECT count(*) FROM routes WHERE agency_id = '00000000000000000005'",
    7: f"""SELECT DISTINCT route_short_name, route_desc, trip_short_name, stop_desc, stop_lat,
        stop_lon FROM routes JOIN trips USING (route_id) JOIN stop_times USING (trip_id)
        JOIN stops USING (stop_id) WHERE route_id = '0000000000000000000c'
        AND wheelchair_boarding = 1 AND service_id IN {_SERVICES}""",
    8: f"""SELECT route_id, route_short_name, route_desc, trip_id, trip_short_name, service_id,
        {_STOP_TIME}, stop_id, stop_desc, rule FROM routes JOIN trips USING (route_id)
        JOIN stop_times st USING (trip_id) JOIN stops USING (stop_id)
        JOIN {_RULES} rules USING (service_id)""",
    9: f"""SELECT trip_id, trip_short_name, service_id, route_id, shape_id, {_POINT}, shape_pt_lat
        FROM trips JOIN shapes s USING (shape_id)
        WHERE shape_pt_lat > 17514 AND service_id IN {_SERVICES}""",
    10: """SELECT count(*) FROM trips t WHERE EXISTS (SELECT FROM stop_times st
        WHERE st.trip_id = t.trip_id AND departure_time COLLATE "C" >= '00:30:00')""",
    11: """SELECT service_id, service_id, trip_id, start_date, end_date
        FROM calendar c JOIN trips USING (service_id)
        WHERE start_date < '2017-07-02' AND end_date > '2017-07-02'
        AND NOT EXISTS (SELECT FROM calendar_dates d
          WHERE d.service_id = c.service_id AND date = '2017-07-02' AND exception_type = 0)""",
    12: """SELECT route_long_name, count(stop_name) FROM routes JOIN trips USING (route_id)
        JOIN stop_times USING (trip_id) JOIN stops USING (stop_id)
        WHERE wheelchair_boarding = 1 GROUP BY 1""",
    13: """SELECT s.stop_id, s.parent_station, s.stop_name, p.stop_name
        FROM stops s JOIN stops p ON s.parent_station = p.stop_id WHERE s.location_type = 2""",
    14: f"""SELECT {_STOP_TIME}, trip_id, stop_id, stop_sequence, route_id, stop_name
        FROM stop_times st JOIN trips USING (trip_id) JOIN stops USING (stop_id)
        WHERE stop_sequence IS NOT NULL ORDER BY stop_sequence""",
    15: " UNION ALL ".join(
        f"SELECT stop_id, '{name}', {column} FROM stops WHERE {column} LIKE '%000000000000000002%'"
        for name, column in _TEXTS.items()
    ),
    16: """SELECT trip_id, service_id, route_id, service_id || '-' || date, date
        FROM trips JOIN calendar_dates USING (service_id)
        WHERE exception_type = 1 AND date BETWEEN '2017-03-01' AND '2017-03-31'""",
    17: """SELECT route_short_name, route_type, trip_id, start_time, end_time
        FROM routes JOIN trips USING (route_id) JOIN frequencies USING (trip_id)""",
    18: """SELECT service_id, service_id, trip_id, route_id, name
        FROM calendar JOIN trips USING (service_id) JOIN routes USING (route_id),
        LATERAL (VALUES (route_long_name), (route_short_name)) names (name) WHERE sunday = 1""",
}
