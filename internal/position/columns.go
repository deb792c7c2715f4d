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
	timeStamp
	calendarDay
	altitude
	speed
	heading
	vehicleID
	quantities
)

// columnNames lists each quantity's names without case, accents or punctuation.
// Where a file has two of them, the one that stands earlier here is used.
var columnNames = [quantities][]string{
	latitude:  strings.Fields("latitude lat latitud latitudine breitengrad breite breedtegraad"), //nolint:misspell // Italian
	longitude: strings.Fields("longitude lon lng long longitud longitudine langengrad laengengrad lange laenge lengtegraad"),
	timeStamp: strings.Fields("timestamp datetime time fechahora fechayhora dataora zeitstempel horodatage recordedat " +
		"hora heure ora zeit uhrzeit tijd tiempo tempo temps unixtime epoch unix utc ts elapsed elapsedtime seconds hhmmss stamp t"),
	calendarDay: strings.Fields("date fecha datum data"),
	altitude:    strings.Fields("altitude alt elevation ele height altitud altura altitudine quota hohe hoehe"),
	speed:       strings.Fields("speed velocity spd sog velocidad velocidade velocita vitesse geschwindigkeit snelheid"),
	heading:     strings.Fields("heading course bearing cog azimuth rumbo rotta kurs"),
	vehicleID: strings.Fields("vehicleid vehid vehicle vehiclename deviceid device stationid carid car busid taxiid unitid " +
		"vin imei plate vehiculo veicolo fahrzeug objectid trackid tripid id"),
}

// columnUnits gives what may follow a name, with its factor to our unit.
var columnUnits = [quantities]map[string]float64{
	latitude:    textfile.AngleUnits,
	longitude:   textfile.AngleUnits,
	heading:     textfile.AngleUnits,
	calendarDay: {"utc": 1, "gmt": 1},
	timeStamp: {
		"utc": 1, "gmt": 1, "iso": 1, "iso8601": 1, "local": 1, "unix": 1, "s": 1, "sec": 1, "seconds": 1, "hhmmss": 1,
		"ms": 1e-3, "millis": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60,
	},
	altitude: textfile.LengthUnits,
	speed:    textfile.SpeedUnits,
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
	// hemispheres are the columns that may hold a coordinate's N, S, E or W.
	hemispheres []int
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
		found[q].hemispheres = textfile.Hemispheres(row, found[q].index, axes[q])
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

// isBlank reports whether a cell holds one of the spellings of "no value".
func isBlank(cell string) bool {
	return len(cell) <= 4 && slices.Contains([]string{"", "-", "na", "n/a", "#n/a", "nan", "null", "none"}, strings.ToLower(cell))
}
