package geoservice

import (
	"net/http"
	"strconv"

	"github.com/gin-gonic/gin"
	"github.com/paulmach/orb"
	"github.com/paulmach/orb/simplify"

	"github.com/tilecast/tilecast/internal/roads"
	"github.com/tilecast/tilecast/internal/service/web"
	"github.com/tilecast/tilecast/pkg/quadkey"
)

const attribution = "© OpenStreetMap contributors"

func getRoads(c *gin.Context, g *roads.Graph) {
	s := g.Summary()
	c.JSON(http.StatusOK, gin.H{
		"bbox": []float64{s.Bound.Left(), s.Bound.Bottom(), s.Bound.Right(), s.Bound.Top()}, "attribution": attribution,
		"ways": s.Ways, "nodes": s.Nodes, "restrictions": s.Restrictions, "cutWays": s.CutWays, "ignoredRestrictions": s.IgnoredRestrictions,
	})
}

type roadProperties struct {
	Class      string `json:"class"`
	Name       string `json:"name,omitempty"`
	Ref        string `json:"ref,omitempty"`
	OneWay     bool   `json:"oneWay"`
	Lanes      uint8  `json:"lanes,omitempty"`
	Layer      int8   `json:"layer,omitempty"`
	Link       bool   `json:"link,omitempty"`
	Roundabout bool   `json:"roundabout,omitempty"`
	Bridge     bool   `json:"bridge,omitempty"`
	Tunnel     bool   `json:"tunnel,omitempty"`
}

func propertiesOf(r *roads.Road) roadProperties {
	return roadProperties{r.Class.String(), r.Name, r.Ref, r.OneWay(), r.Lanes, r.Layer, r.Link, r.Roundabout, r.Bridge, r.Tunnel}
}

type roadFeature struct {
	Type       string         `json:"type"`
	Properties roadProperties `json:"properties"`
	Geometry   struct {
		Type        string              `json:"type"`
		Coordinates orb.MultiLineString `json:"coordinates"`
	} `json:"geometry"`
}

// getRoadTile gives a feature for each road, with no more detail than a tile of 1024 pixels shows.
func getRoadTile(c *gin.Context, g *roads.Graph) {
	z, errZ := strconv.ParseUint(c.Param("z"), 10, 8)
	x, errX := strconv.ParseUint(c.Param("x"), 10, 32)
	y, errY := strconv.ParseUint(c.Param("y"), 10, 32)
	if errZ != nil || errX != nil || errY != nil || z > quadkey.MaxZoom || max(x, y) >= 1<<z {
		web.Problem(c, http.StatusBadRequest, "no such tile: want a zoom from 0 to %d, then x and y below 2 to the power of the zoom", quadkey.MaxZoom)
		return
	}
	tile := quadkey.Tile{X: uint32(x), Y: uint32(y), Z: uint8(z)}
	simplifier := simplify.DouglasPeucker((tile.Bound().Top() - tile.Bound().Bottom()) / 1024)
	features, byRoad := []*roadFeature{}, map[*roads.Road]*roadFeature{}
	for _, line := range g.Lines(tile) {
		f := byRoad[line.Road]
		if f == nil {
			f = &roadFeature{Type: "Feature", Properties: propertiesOf(line.Road)}
			f.Geometry.Type = "MultiLineString"
			features, byRoad[line.Road] = append(features, f), f
		}
		f.Geometry.Coordinates = append(f.Geometry.Coordinates, simplifier.LineString(lineString(line.Points)))
	}
	c.Header("Content-Type", web.GeoJSON)
	c.Header("Cache-Control", "max-age=60")
	c.JSON(http.StatusOK, gin.H{"type": "FeatureCollection", "attribution": attribution, "features": features})
}
