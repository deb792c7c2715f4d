package position

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tilecast/tilecast/internal/host/textfile"
)

var errNoVehicleColumn = errors.New("#ID picks a vehicle from a CSV file with a column such as vehicle_id, and this has none")

// pickVehicle keeps the rows of the wanted vehicle. With none wanted, it
// refuses a file that holds several.
func pickVehicle(track []Fix, stamps []stamp, c *column, wanted string) ([]Fix, []stamp, error) {
	if c == nil && wanted != "" {
		return nil, nil, errNoVehicleColumn
	}
	var ids []string
	seen := map[string]bool{}
	for _, s := range stamps {
		if !seen[s.vehicle] && !isBlank(s.vehicle) {
			seen[s.vehicle], ids = true, append(ids, s.vehicle)
		}
	}
	const mostNamed = 10
	named := strings.Join(ids[:min(len(ids), mostNamed)], ", ")
	if len(ids) > mostNamed {
		named += " and others"
	}
	switch {
	case wanted != "" && !seen[wanted]:
		return nil, nil, fmt.Errorf("%s: there is no %s, only %.200s", c.title, textfile.Quote(wanted), named)
	case wanted != "":
		kept := 0
		for i, s := range stamps {
			if s.vehicle == wanted {
				track[kept], stamps[kept] = track[i], s
				kept++
			}
		}
		return slices.Clip(track[:kept]), stamps[:kept], nil
	case len(ids) > 1 && !numbersRows(c, len(ids), len(stamps)):
		return nil, nil, fmt.Errorf("%s: the file holds %d vehicles (%.200s): pick one with FILE#%.40s", c.title, len(ids), named, ids[0])
	}
	return track, stamps, nil
}

// numbersRows is true of a column named id or OBJECTID whose values hardly repeat.
func numbersRows(c *column, ids, rows int) bool {
	name := columnNames[vehicleID][c.rank]
	return (name == "id" || name == "objectid") && ids*2 > rows
}
