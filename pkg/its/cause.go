package its

import (
	"fmt"
	"maps"
	"strconv"
	"strings"
	"sync"
	"unicode"
)

// MaxCause is the greatest cause that a message can carry.
const MaxCause CauseCodeType = 128

// NewCause returns an event type from its numbers.
func NewCause(cause CauseCodeType, subCause SubCauseCodeType) CauseCodeV2 {
	return CauseCodeV2{CauseCodeChoice{cause, subCause}}
}

// Codes returns the event type as numbers.
func (v CauseCodeV2) Codes() (cause CauseCodeType, subCause SubCauseCodeType) {
	return v.CcAndScc.Cause, v.CcAndScc.SubCause
}

// Name returns the cause's ETSI name, such as "stationaryVehicle", or its number
// if it has none. [ParseCause] reads either.
func (v CauseCodeType) Name() string {
	if v <= MaxCause {
		// The alternatives are named like "stationaryVehicle94".
		if name := strings.TrimRight(namesCauseCodeChoice.Names[v], "0123456789"); name != "reserved" {
			return name
		}
	}
	return strconv.Itoa(int(v))
}

// release1Causes are the names in TS 102 894-2 v1.3.1 that have changed since.
var release1Causes = map[string]CauseCodeType{
	foldName("adverseWeatherCondition-Adhesion"): 6,
	foldName("aquaplannning"):                    7,
	foldName("rescueAndRecoveryWorkInProgress"):  15,
}

var causesByName = sync.OnceValue(func() map[string]CauseCodeType {
	causes := maps.Clone(release1Causes)
	for cause, name := range causeNames {
		causes[foldName(name)] = cause
	}
	for i, name := range namesCauseCodeChoice.Names {
		cause := CauseCodeType(i)
		causes[foldName(name)], causes[foldName(cause.Name())] = cause, cause
	}
	return causes
})

func foldName(name string) string {
	return strings.Map(func(c rune) rune {
		if c == '-' || c == '_' || unicode.IsSpace(c) {
			return -1
		}
		return unicode.ToLower(c)
	}, name)
}

// ParseCause reads a cause's number or its ETSI name of any release. Letter
// case, spaces, hyphens and underscores in a name do not matter.
func ParseCause(text string) (CauseCodeType, error) {
	if number, err := strconv.Atoi(strings.TrimSpace(text)); err == nil {
		if number < 0 || number > int(MaxCause) {
			return 0, fmt.Errorf("cause %d is outside 0..%d", number, MaxCause)
		}
		return CauseCodeType(number), nil
	}
	folded := foldName(text)
	if cause, ok := causesByName()[folded]; ok && unicode.IsLetter(rune(folded[0])) {
		return cause, nil
	}
	return 0, fmt.Errorf("unknown cause %.60q: give a number up to %d, or an ETSI name such as accident, roadworks or stationaryVehicle", text, MaxCause)
}

// Causes returns the causes that have a name, in order.
func Causes() []CauseCodeType {
	var causes []CauseCodeType
	for cause := range MaxCause + 1 {
		if unicode.IsLetter(rune(cause.Name()[0])) {
			causes = append(causes, cause)
		}
	}
	return causes
}
