package obd

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
)

// errRestart marks a reply after which the adapter must be set up again.
var errRestart = errors.New("the adapter restarted")

var (
	// speedLine is the answer 41 0D and a byte of km/h. With headers on, it has
	// a CAN identifier and a length before it, or three bytes before it and a
	// checksum after. Some adapters pass on the CAN frame's padding.
	speedLine = regexp.MustCompile(`^(?:[0-9A-F]{3}03|[0-9A-F]{8}03|[0-9A-F]{6})??410D([0-9A-F]{2})(?:[0-9A-F]{2}){0,4}$`)
	restarted = regexp.MustCompile(`ELM32|LV ?RESET|ERR\d\d|LP ?ALERT`)
)

func isGreeting(reply string) bool {
	reply = strings.ToUpper(reply)
	return strings.Contains(reply, "ELM") || strings.Contains(reply, "OBD")
}

// parseSpeed reads the reply to requestSpeed, in metres a second. Each control
// unit that knows the speed answers on a line of its own; the first counts.
func parseSpeed(reply string) (float64, error) {
	// The data sheet warns that a stray zero byte may turn up anywhere.
	reply = strings.ToUpper(strings.ReplaceAll(reply, "\x00", ""))
	if restarted.MatchString(reply) {
		return math.NaN(), fmt.Errorf("%w: %.40q", errRestart, strings.TrimSpace(reply))
	}
	complaint := "nothing"
	for line := range strings.FieldsFuncSeq(reply, func(r rune) bool { return r == '\r' || r == '\n' }) {
		for _, progress := range []string{"SEARCHING", "BUS INIT:", "OK"} {
			line = strings.TrimLeft(strings.TrimPrefix(line, progress), ". ")
		}
		packed := strings.ReplaceAll(line, " ", "")
		if m := speedLine.FindStringSubmatch(packed); m != nil {
			kmh, _ := strconv.ParseUint(m[1], 16, 8)
			return float64(kmh) / 3.6, nil
		}
		if packed != "" && packed != requestSpeed {
			complaint = line
		}
	}
	advice := ""
	if complaint == "NO DATA" || complaint == "UNABLE TO CONNECT" {
		advice = ": is the ignition on?"
	}
	return math.NaN(), fmt.Errorf("the adapter says %.40q%s", complaint, advice)
}
