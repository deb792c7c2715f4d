package v2xapp

import (
	"context"
	"net/http/httptest"
	"path/filepath"
	"testing"

	"github.com/gin-gonic/gin"

	"github.com/tilecast/tilecast/internal/service/token"
	"github.com/tilecast/tilecast/internal/service/web"
)

func TestOneSensorsFloodHoldsBackOnlyItsOwnRequests(t *testing.T) {
	file, secrets := filepath.Join(t.TempDir(), "tokens"), map[string]string{}
	for _, name := range []string{"north", "south"} {
		secrets[name], _ = token.Add(file, token.Holder{Name: name, Role: token.Sensor})
	}
	tokens, err := token.Open(file, web.Logger(nil))
	if err != nil {
		t.Fatal(err)
	}
	var f inFlight
	admit := func(ctx context.Context, name string) (done func(), status int) {
		c, _ := gin.CreateTestContext(httptest.NewRecorder())
		c.Request = httptest.NewRequestWithContext(ctx, "POST", "/v1/events", nil)
		c.Request.Header.Set("Authorization", "Bearer "+secrets[name])
		web.Allow(tokens, token.Sensor)(c)
		done, _ = f.admit(c)
		return done, c.Writer.Status()
	}
	var last func()
	for range maxInFlight {
		last, _ = admit(t.Context(), "north")
	}
	if slots, _ := f.bySensor.Load("north"); len(slots.(chan struct{})) != cap(slots.(chan struct{})) {
		t.Error("there is room beyond the limit")
	}
	gone, leave := context.WithCancel(t.Context())
	leave()
	if done, status := admit(gone, "north"); done != nil || status != 503 {
		t.Errorf("beyond the limit: %d", status)
	}
	if done, _ := admit(t.Context(), "south"); done == nil {
		t.Error("another sensor is held back")
	}
	last()
	if done, _ := admit(t.Context(), "north"); done == nil {
		t.Error("an answered request keeps its place")
	}
}
