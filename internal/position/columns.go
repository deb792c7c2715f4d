package position

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tilecast/tilecast/internal/host/textfile"
)

// quantity is what a column of a CSV track holds.
type quantity int

const (
	latitude quantity = iota
	longitude
	nanoseconds
	timeStamp
	calendarDay
	altitude
	speed
	heading
	vehicleID
	validity
	quantities
)

// columnNames lists each quantity's names without case, accents or punctuation.
// Where a file has two of them, the one that stands earlier here is used.
var columnNames = [quantities][]string{
	latitude:    strings.Fields("latitude lat latitud latitudine breitengrad breite breedtegraad"), //nolint:misspell // Italian
	longitude:   strings.Fields("longitude lon lng long longitud longitudine langengrad laengengrad lange laenge lengtegraad"),
	nanoseconds: textfile.NanosecondTitles,
	timeStamp: strings.Fields("timestamp datetime time fechahora fechayhora dataora zeitstempel horodatage recordedat " +
		"hora heure ora zeit uhrzeit tijd tiempo tempo temps unixtime epoch unix utc ts elapsed elapsedtime seconds hhmmss stamp " +
		"headerstamp utctime localtime simtime logtime reltime relativetime timesincestart secondselapsed createdat t sec secs"),
	calendarDay: strings.Fields("date fecha datum data"),
	altitude:    strings.Fields("altitude alt elevation ele height altitud altura altitudine quota hohe hoehe"),
	speed:       strings.Fields("speed velocity spd sog velocidad velocidade velocita vitesse geschwindigkeit snelheid"),
	heading:     strings.Fields("heading course bearing cog azimuth rumbo rotta kurs"),
	vehicleID: strings.Fields("vehicleid vehid vehicle vehiclename deviceid device stationid carid car busid taxiid unitid " +
		"vin imei plate vehiculo veicolo fahrzeug obuid trackerid truckid assetid agentid driverid userid trajectoryid " +
		"objectid trackid tripid id"),
	validity: strings.Fields("valid isvalid validity fixvalid fixquality fixtype fixstatus fix status"),
}

// columnUnits gives what may follow a name, with its factor to our unit.
var columnUnits = [quantities]map[string]float64{
	latitude:    textfile.AngleUnits,
	longitude:   textfile.AngleUnits,
	heading:     textfile.AngleUnits,
	calendarDay: {"utc": 1, "gmt": 1},
	timeStamp:   textfile.TimeUnits(1),
	altitude:    textfile.LengthUnits,
	speed:       textfile.SpeedUnits,
}

var axes = [...]textfile.Axis{latitude: textfile.Latitude, longitude: textfile.Longitude}

// column is where a quantity stands in each row.
type column struct {
	index  int
	title  string
	factor float64
	rank   int // of its name in columnNames
	// unit is the key of the unit that the header or a row of units gives.
	unit string
}

// findColumns reads a row as a header. It returns nil if it is none.
func findColumns(row []string) (*[quantities]*column, error) {
	var found, twins [quantities]*column
	for index, title := range row {
		q, c := recognise(title)
		if c == nil {
			continue
		}
		c.index = index
		if found[q] == nil || c.rank < found[q].rank {
			found[q], twins[q] = c, nil
		} else if c.rank == found[q].rank {
			twins[q] = c
		}
	}
	if found[latitude] == nil || found[longitude] == nil {
		return nil, nil
	}
	for _, q := range []quantity{latitude, longitude} {
		if twin := twins[q]; twin != nil && !slices.Contains([]string{"ns", "ew"}, twin.unit) {
			return nil, fmt.Errorf("columns %d and %d both hold the %s: rename one", found[q].index+1, twin.index+1, columnNames[q][0])
		}
	}
	if found[timeStamp] == nil {
		found[timeStamp], found[calendarDay] = found[calendarDay], nil
	}
	return &found, nil
}

func recognise(title string) (quantity, *column) {
	const longestTitle = 64
	if len(title) > longestTitle {
		return 0, nil
	}
	for _, key := range textfile.TitleKeys(title) {
		if q, c := recogniseKey(key); c != nil {
			c.title = strings.TrimSpace(title)
			return q, c
		}
	}
	// A time tells its form itself, so a remark such as (CET) or (dd/mm/yyyy hh:mm) does no harm.
	if i := strings.IndexAny(title, "(["); i > 0 {
		if q, c := recogniseKey(textfile.Key(title[:i])); c != nil && (q == timeStamp || q == calendarDay) {
			c.title = strings.TrimSpace(title)
			return q, c
		}
	}
	return 0, nil
}

func recogniseKey(key string) (quantity, *column) {
	for _, prefix := range []string{"gps", "gnss", "position", "location"} {
		key = strings.TrimPrefix(key, prefix)
	}
	for q, names := range columnNames {
		for rank, name := range names {
			unit, named := strings.CutPrefix(key, name)
			factor, known := columnUnits[q][unit]
			if unit == "" {
				factor, known = 1, true
			}
			if named && known {
				return quantity(q), &column{factor: factor, rank: rank, unit: unit}
			}
		}
	}
	return 0, nil
}

// isVoid reports whether a cell of the validity column says that there is no
// fix. Under status a 0 does not, since that is a plain fix in ROS.
func (c *column) isVoid(cell string) bool {
	name := columnNames[validity][c.rank]
	return cell == "-1" || name != "status" && slices.Contains([]string{"0", "false", "no", "none"}, strings.ToLower(cell)) ||
		slices.Contains([]string{"v", "void", "invalid", "nofix"}, textfile.Key(cell))
}
