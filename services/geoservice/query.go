package geoservice

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"net/url"
	"strconv"
	"strings"

	"github.com/gin-gonic/gin"

	"github.com/tilecast/tilecast/internal/host/textfile"
	"github.com/tilecast/tilecast/internal/service/settings"
	"github.com/tilecast/tilecast/internal/service/web"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/quadkey"
)

// query is what either route asks.
type query struct {
	area    geo.Area
	zoom    int
	compact bool
}

func (q query) tiles() ([]quadkey.Tile, error) {
	region, err := quadkey.NewRegion(q.area)
	if err != nil {
		return nil, err
	}
	advice := "a lower zoom or a smaller area"
	if q.compact {
		if tiles, ok := region.CompactAtMost(q.zoom, maxTopics); ok {
			return tiles, nil
		}
	} else if cover, ok := region.CoverAtMost(q.zoom, maxTopics); ok {
		return cover.Tiles(), nil
	} else {
		advice = "a compact cover, " + advice
	}
	return nil, fmt.Errorf("the cover at zoom %d is %w: the limit is %d topics, so ask for %s", q.zoom, geo.ErrTooLarge, maxTopics, advice)
}

func fromPath(c *gin.Context, defaults settings.Values) (query, error) {
	q := query{zoom: defaults.Zoom}
	center, err := geo.ParsePosition(c.Param("latitude"), c.Param("longitude"))
	if err != nil {
		return q, err
	}
	if q.area, err = relevanceCircle(center, c.Param("relevanceDistance"), defaults); err != nil {
		return q, err
	}
	for pair := range strings.SplitSeq(c.Request.URL.RawQuery, "&") {
		name, value, _ := strings.Cut(pair, "=")
		if unescaped, err := url.QueryUnescape(value); err == nil {
			value = unescaped
		}
		switch strings.ToLower(name) {
		case "zoom":
			q.zoom, err = parseZoom(value)
		case "compact":
			q.compact, err = parseCompact(value)
		case "", "_": // the second is what browsers' libraries add to get past a cache
		default:
			err = fmt.Errorf("unknown query parameter %s: want zoom or compact", textfile.Quote(name))
		}
		if err != nil {
			return q, err
		}
	}
	return q, nil
}

func fromBody(fields map[string]json.RawMessage, defaults settings.Values) (q query, err error) {
	if err := onlyFields(fields, "latitude", "longitude", "area", "relevanceDistance", "zoom", "compact"); err != nil {
		return q, err
	}
	q.zoom = defaults.Zoom
	if zoom := fields["zoom"]; zoom != nil {
		if q.zoom, err = parseZoom(web.Text(zoom)); err != nil {
			return q, err
		}
	}
	if compact := fields["compact"]; compact != nil {
		if q.compact, err = parseCompact(web.Text(compact)); err != nil {
			return q, err
		}
	}
	q.area, err = areaOf(fields, defaults)
	return q, err
}

func areaOf(fields map[string]json.RawMessage, defaults settings.Values) (area geo.Area, err error) {
	var center geo.Position
	latitude, longitude := fields["latitude"], fields["longitude"]
	if latitude != nil && longitude != nil {
		if center, err = geo.ParsePosition(web.Text(latitude), web.Text(longitude)); err != nil {
			return area, err
		}
	}
	switch shape, class := fields["area"], fields["relevanceDistance"]; {
	case shape != nil && class != nil:
		err = errors.New("area and relevanceDistance are both given: want one of them")
	case shape != nil:
		area, err = geo.ParseArea(center, shape)
	case class != nil:
		area, err = relevanceCircle(center, web.Text(class), defaults)
	default:
		err = errors.New("area is missing: want an area, or a relevanceDistance from 0 to 7")
	}
	switch {
	case err != nil || area.Shape == geo.Polygon || area.Shape == geo.Road: // which need no centre
	case latitude == nil:
		err = fmt.Errorf("latitude is missing: want the centre of the %v, in degrees", area.Shape)
	case longitude == nil:
		err = fmt.Errorf("longitude is missing: want the centre of the %v, in degrees", area.Shape)
	}
	return area, err
}

func relevanceCircle(center geo.Position, class string, defaults settings.Values) (geo.Area, error) {
	distance, err := geo.ParseRelevanceDistance(class)
	return geo.NewCircle(center, distance.Radius(float64(defaults.Over10km))), err
}

func parseZoom(s string) (int, error) {
	zoom, err := textfile.ParseDecimal(s)
	if err != nil || zoom != math.Trunc(zoom) || zoom < quadkey.MinZoom || zoom > quadkey.MaxZoom {
		return 0, fmt.Errorf("zoom is %s: want a whole number from %d to %d", textfile.Quote(s), quadkey.MinZoom, quadkey.MaxZoom)
	}
	return int(zoom), nil
}

func parseCompact(s string) (bool, error) {
	compact, err := strconv.ParseBool(strings.TrimSpace(s))
	if err != nil {
		return false, fmt.Errorf("compact is %s: want true or false", textfile.Quote(s))
	}
	return compact, nil
}
