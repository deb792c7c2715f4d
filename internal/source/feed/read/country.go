package read

import (
	"slices"
	"strings"
	"sync"
	"time"
	_ "time/tzdata" // the container image has no zone files
)

// country is the publisher's ISO code in lower case. It settles what a feed leaves unsaid.
type country string

func (c country) drivesOnTheLeft() bool {
	return slices.Contains([]country{"gb", "uk", "ie", "mt", "cy", "gg", "im", "je"}, c)
}

// europe has the time zones of the countries that DATEX II lists.
var europe = sync.OnceValue(func() map[country]*time.Location {
	zones := map[country]*time.Location{}
	for name, countries := range map[string]string{
		"Europe/London":      "gb uk ie pt fo gg im je",
		"Europe/Brussels":    "at be ch cz de dk es fr gi hr hu it li lu mc mk mt nl no pl rs se si sk sm va",
		"Europe/Helsinki":    "bg cy ee fi gr lt lv ro",
		"Atlantic/Reykjavik": "is",
	} {
		zone, err := time.LoadLocation(name)
		if err != nil {
			panic(err) // the zones are compiled in
		}
		for code := range strings.FieldsSeq(countries) {
			zones[country(code)] = zone
		}
	}
	return zones
})

// zone returns the country's time zone, or UTC if that is not known.
func (c country) zone() *time.Location {
	if zone := europe()[c]; zone != nil {
		return zone
	}
	return time.UTC
}

// zoneAt returns the country's zone, which knows of summer time, unless t's offset shows that another is meant.
func (c country) zoneAt(t time.Time) *time.Location {
	_, stated := t.Zone()
	if _, usual := t.In(c.zone()).Zone(); stated == 0 || stated == usual {
		return c.zone()
	}
	return time.FixedZone("", stated)
}
