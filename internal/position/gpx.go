package position

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"math"
	"strings"

	"github.com/tilecast/tilecast/internal/host/textfile"
)

// gpxPoint is a trkpt, rtept or wpt. GPX 1.1 moved speed and course into the
// extensions, where each maker has its own place for them.
type gpxPoint struct {
	Latitude     string `xml:"lat,attr"`
	Longitude    string `xml:"lon,attr"`
	Time         string `xml:"time"`
	Fix          string `xml:"fix"`
	Elevation    string `xml:"ele"`
	GeoidHeight  string `xml:"geoidheight"`
	Speed        string `xml:"speed"`
	Course       string `xml:"course"`
	PlainSpeed   string `xml:"extensions>speed"`
	PlainCourse  string `xml:"extensions>course"`
	GarminSpeed  string `xml:"extensions>TrackPointExtension>speed"`
	GarminCourse string `xml:"extensions>TrackPointExtension>course"`
}

// readGPX reads the tracks of GPX 1.0 or 1.1 one after another. A file with
// none gives its routes, or else its waypoints.
func readGPX(text []byte) ([]Fix, error) {
	// All that we read is ASCII, so a name in a legacy code page does no harm,
	// and UTF-16 has been decoded whatever the declaration says.
	d := xml.NewDecoder(bytes.NewReader(bytes.ToValidUTF8(text, []byte("?"))))
	d.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil }
	d.Strict = false // Exporters forget to escape & in names.
	var (
		points        = map[string][]Fix{}
		segmentStarts = map[int]bool{}
		rooted        bool
	)
	for {
		token, err := d.Token()
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return nil, err
		}
		element, ok := token.(xml.StartElement)
		if !ok {
			continue
		}
		line, _ := d.InputPos()
		switch name := element.Name.Local; {
		case !rooted && name != "gpx":
			return nil, fmt.Errorf("line %d: this XML is %s, not GPX: convert it to GPX or CSV", line, textfile.Quote(name))
		case name == "trkseg":
			segmentStarts[len(points["trkpt"])] = true
		case name == "trkpt" || name == "rtept" || name == "wpt":
			var point gpxPoint
			if err := d.DecodeElement(&point, &element); err != nil {
				return nil, err
			}
			fix, err := point.fix()
			if err != nil {
				return nil, fmt.Errorf("line %d: %s %d: %w", line, name, len(points[name])+1, err)
			}
			if len(points[name]) == maxFixes {
				return nil, errTooManyFixes
			}
			points[name] = append(points[name], fix)
		}
		rooted = true
	}
	for _, name := range []string{"trkpt", "rtept", "wpt"} {
		if track := points[name]; len(track) > 0 {
			joinRecordings(track, func(i int) bool { return !segmentStarts[i] })
			return track, nil
		}
	}
	return nil, errors.New("the GPX file has no track, route or waypoint")
}

func (p gpxPoint) fix() (Fix, error) {
	fix := Fix{Valid: strings.TrimSpace(p.Fix) != "none"}
	var err error
	if fix.Position.Latitude, err = textfile.ParseDegrees(p.Latitude, textfile.Latitude); err != nil {
		return Fix{}, fmt.Errorf("lat: %w", err)
	}
	if fix.Position.Longitude, err = textfile.ParseDegrees(p.Longitude, textfile.Longitude); err != nil {
		return Fix{}, fmt.Errorf("lon: %w", err)
	}
	if text := strings.TrimSpace(p.Time); text != "" {
		if fix.Time, err = textfile.ParseTime(text); err != nil {
			return Fix{}, fmt.Errorf("time: %w", err)
		}
	}
	// number reads the first of the places where a value may stand.
	number := func(name string, places ...string) float64 {
		for _, text := range places {
			if textfile.IsBlank(strings.TrimSpace(text)) {
				continue
			}
			n, fault := textfile.ParseDecimal(text)
			if fault != nil {
				err = fmt.Errorf("%s: %w", name, fault)
			}
			return n
		}
		return math.NaN()
	}
	fix.Altitude = number("ele", p.Elevation) + number("geoidheight", p.GeoidHeight, "0")
	fix.Speed = number("speed", p.Speed, p.GarminSpeed, p.PlainSpeed)
	fix.Heading = number("course", p.Course, p.GarminCourse, p.PlainCourse)
	return fix.plausible(), err
}
