package security

import (
	"slices"

	"github.com/paulmach/orb"
	"github.com/paulmach/orb/planar"

	"github.com/tilecast/tilecast/internal/station/security/ieee1609"
	"github.com/tilecast/tilecast/pkg/geo"
	"github.com/tilecast/tilecast/pkg/its"
)

// europeanUnion is the country code that the European trust model gives the
// whole of its area.
const europeanUnion = 65535

func positionOf(latitude ieee1609.Latitude, longitude ieee1609.Longitude) its.Optional[geo.Position] {
	north, east, ok := its.ReferencePosition{Latitude: its.Latitude(latitude), Longitude: its.Longitude(longitude)}.Degrees()
	return its.Optional[geo.Position]{Value: geo.Position{Latitude: north, Longitude: east}, Present: ok}
}

func cornerOf(l ieee1609.TwoDLocation) geo.Position { return positionOf(l.Latitude, l.Longitude).Value }

func locationOf(p geo.Position) ieee1609.TwoDLocation {
	return ieee1609.TwoDLocation{
		Latitude: ieee1609.Latitude(its.NewLatitude(p.Latitude)), Longitude: ieee1609.Longitude(its.NewLongitude(p.Longitude)),
	}
}

// covers reports whether the certificate is valid at a position (IEEE 1609.2
// clause 6.4.17). No borders are at hand, so a list of countries is held against
// the countries that the station is configured to be in, if any.
func (c *Certificate) covers(at its.Optional[geo.Position], countries []uint16) bool {
	if !c.fields.ToBeSigned.Region.Present {
		return true
	}
	region := &c.fields.ToBeSigned.Region.Value
	if region.Choice == ieee1609.GeographicRegionIdentifiedRegion {
		return len(countries) == 0 || slices.ContainsFunc(region.IdentifiedRegion, func(r ieee1609.IdentifiedRegion) bool {
			country := uint16(r.CountryOnly | r.CountryAndRegions.CountryOnly | r.CountryAndSubregions.Country)
			return country == europeanUnion || slices.Contains(countries, country)
		})
	}
	p, known := at.Get()
	switch {
	case !known:
		return false
	case region.Choice == ieee1609.GeographicRegionCircularRegion:
		center := positionOf(region.CircularRegion.Center.Latitude, region.CircularRegion.Center.Longitude)
		return center.Present && geo.Distance(center.Value, p) <= float64(region.CircularRegion.Radius)
	case region.Choice == ieee1609.GeographicRegionRectangularRegion:
		return slices.ContainsFunc(region.RectangularRegion, func(r ieee1609.RectangularRegion) bool {
			northWest, southEast := cornerOf(r.NorthWest), cornerOf(r.SouthEast)
			return p.Latitude <= northWest.Latitude && p.Latitude >= southEast.Latitude &&
				eastOf(northWest, p) <= eastOf(northWest, southEast)
		})
	case region.Choice == ieee1609.GeographicRegionPolygonalRegion:
		// Longitudes count from the first corner, so the antimeridian is no edge.
		first := cornerOf(region.PolygonalRegion[0])
		flat := func(p geo.Position) orb.Point {
			east := eastOf(first, p)
			if east > 180 {
				east -= 360
			}
			return orb.Point{east, p.Latitude}
		}
		var ring orb.Ring
		for _, corner := range region.PolygonalRegion {
			ring = append(ring, flat(cornerOf(corner)))
		}
		return planar.RingContains(append(ring, ring[0]), flat(p))
	}
	return false
}

// eastOf returns how many degrees, from 0 to 360, p lies east of origin.
func eastOf(origin, p geo.Position) float64 {
	degrees := p.Longitude - origin.Longitude
	if degrees < 0 {
		degrees += 360
	}
	return degrees
}
