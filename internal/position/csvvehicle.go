package position

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tilecast/tilecast/internal/host/textfile"
	"github.com/tilecast/tilecast/pkg/geo"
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
		if !seen[s.vehicle] && !textfile.IsBlank(s.vehicle) {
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

// jumps holds the latest rows of an unbroken run in which each lies far from the one before.
type jumps []jump

type jump struct {
	to  geo.Position
	row []string
}

// vehicleColumn finds the vehicles' ids under a title that we do not know. It takes the track's
// latest row. If that jumps back to an earlier place, it looks for a column whose value comes back too.
func (j *jumps) vehicleColumn(track []Fix, row []string, isRead func(index int) bool) (index int, found bool) {
	const shortestJump, mostVehicles = 500, 100
	if len(track) < 2 {
		return 0, false
	}
	from, to := track[len(track)-2], track[len(track)-1]
	length := geo.Distance(from.Position, to.Position)
	if !from.Valid || !to.Valid || length < shortestJump {
		*j = nil
		return 0, false
	}
	for _, earlier := range *j {
		if geo.Distance(earlier.to, to.Position) > length/5 {
			continue
		}
		last := (*j)[len(*j)-1].row
		for i := range min(len(row), len(last), len(earlier.row)) {
			// A hemisphere comes back too, but follows a coordinate.
			isHemisphere := len(row[i]) == 1 && strings.Contains("NSEW", row[i]) && isRead(i-1)
			if row[i] == earlier.row[i] && row[i] != last[i] && !textfile.IsBlank(row[i]) && !isRead(i) && !isHemisphere {
				return i, true
			}
		}
	}
	*j = append((*j)[max(0, len(*j)-mostVehicles):], jump{to.Position, slices.Clone(row)})
	return 0, false
}
