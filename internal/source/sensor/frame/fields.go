package frame

import (
	"fmt"
	"math"

	"github.com/tilecast/tilecast/internal/host/textfile"
)

// field is a column of a CSV file, or a member of an object in JSON.
type field int

const (
	id field = iota
	class
	x
	y
	latitude
	longitude
	vx
	vy
	length
	width
	stamp
	nanoseconds
	date
	frameNumber
	fields
)

// fieldNames holds each field's own name, and then others that a CSV header may use, best first.
var fieldNames = [fields][]string{
	id:          {"id", "trackid", "objectid", "objid", "track", "object", "vehicleid", "uuid"},
	class:       {"class", "agenttype", "classification", "objecttype", "type", "category", "label"},
	x:           {"x", "xcenter", "posx", "positionx", "xpos", "centerx", "localx", "east"},
	y:           {"y", "ycenter", "posy", "positiony", "ypos", "centery", "localy", "north"},
	latitude:    {"latitude", "lat", "latitud", "gpslatitude", "gpslat"},
	longitude:   {"longitude", "lon", "lng", "long", "longitud", "gpslongitude", "gpslon"},
	vx:          {"vx", "xvelocity", "velocityx", "velx"},
	vy:          {"vy", "yvelocity", "velocityy", "vely"},
	length:      {"length", "len"},
	width:       {"width"},
	stamp:       {"time", "timestamp", "t", "ts", "datetime", "seconds", "unixtime", "epoch", "utc", "stamp", "headerstamp", "sec", "secs"},
	nanoseconds: textfile.NanosecondTitles,
	date:        {"date"},
	frameNumber: {"frame", "frameid", "framenumber"},
}

// units are in metres, m/s, degrees or seconds, by their plain names. "ms" is
// both m/s and milliseconds, so each kind of field has its own list.
var (
	timeUnits = textfile.TimeUnits(0)
	units     = [fields]map[string]float64{
		x: textfile.LengthUnits, y: textfile.LengthUnits, length: textfile.LengthUnits, width: textfile.LengthUnits,
		vx: textfile.SpeedUnits, vy: textfile.SpeedUnits, stamp: timeUnits, latitude: textfile.AngleUnits, longitude: textfile.AngleUnits,
	}
)

// cells holds one object's fields as text.
type cells [fields]string

// object reads the cells. A factor that is not zero converts its field's unit.
func (c *cells) object(factors *[fields]float64) (o Object, fault error) {
	number := func(f field, required bool) float64 {
		if textfile.IsBlank(c[f]) {
			if required && fault == nil {
				fault = fmt.Errorf("%s is missing", fieldNames[f][0])
			}
			return 0
		}
		n, err := textfile.ParseDecimal(c[f])
		if err != nil && (f == latitude || f == longitude) {
			n, err = textfile.ParseDegrees(c[f], axisOf(f))
		}
		if err != nil {
			digits, unit, _ := textfile.CutUnit(c[f])
			if n, bad := textfile.ParseDecimal(digits); bad == nil && units[f][unit] != 0 && f != latitude && f != longitude {
				return n * units[f][unit]
			}
			if fault == nil {
				fault = fmt.Errorf("%s: %w", fieldNames[f][0], err)
			}
		}
		if factors != nil && factors[f] != 0 {
			n = textfile.Scale(n, factors[f])
		}
		return n
	}
	o = Object{ID: c[id], Class: ParseClass(c[class]), Geographic: textfile.IsBlank(c[x]) && textfile.IsBlank(c[y]) && c[latitude]+c[longitude] != ""}
	if !o.Geographic {
		o.X, o.Y = number(x, true), number(y, true)
		// Beside a latitude and a longitude, x and y are often UTM's.
		o.Geographic = max(math.Abs(o.X), math.Abs(o.Y)) > maxMetres && !textfile.IsBlank(c[latitude])
	}
	if o.Geographic {
		o.X, o.Y = number(longitude, true), number(latitude, true)
	}
	o.Length, o.Width = number(length, false), number(width, false)
	if o.HasVelocity = !textfile.IsBlank(c[vx]) && !textfile.IsBlank(c[vy]); o.HasVelocity {
		o.VX, o.VY = number(vx, true), number(vy, true)
	}
	if fault != nil {
		return o, fault
	}
	return o, o.validate()
}

func axisOf(f field) textfile.Axis {
	if f == latitude {
		return textfile.Latitude
	}
	return textfile.Longitude
}
