package settings

import (
	"reflect"
	"strconv"
	"strings"
	"testing"
)

func TestTheFlagsDefaultsAreTheDefaults(t *testing.T) {
	for field, value := range reflect.ValueOf(Defaults()).Fields() {
		if field.Tag.Get("default") != strconv.Itoa(int(value.Int())) {
			t.Errorf("%s: the flag has %s, and Defaults %d", field.Name, field.Tag.Get("default"), value.Int())
		}
	}
}

func TestABadOverrideChangesNothing(t *testing.T) {
	live, _ := New(Defaults())
	if err := live.Override(map[string]string{"zoom": " 16\n"}); err != nil || live.Get().Zoom != 16 {
		t.Fatalf("%v, zoom %d", err, live.Get().Zoom)
	}
	before := live.Get()
	for key, value := range map[string]string{"zoom": "23", "max-events": "many", "zom": "15"} {
		err := live.Override(map[string]string{"sensor-rate": "1", key: value})
		if err == nil || !strings.Contains(err.Error(), key) || live.Get() != before {
			t.Errorf("%s=%s: %v, %+v", key, value, err, live.Get())
		}
	}
	if _ = live.Override(nil); live.Get() != Defaults() {
		t.Errorf("without overrides: %+v", live.Get())
	}
}
