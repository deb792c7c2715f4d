package clock

import (
	"context"
	"testing"
	"testing/synctest"
	"time"
)

func TestSleepEndsWithItsTimeOrItsContext(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), 90*time.Second)
		defer cancel()
		began := time.Now()
		if !Sleep(ctx, time.Minute) || time.Since(began) != time.Minute {
			t.Errorf("a whole wait took %v", time.Since(began))
		}
		if Sleep(ctx, time.Minute) || Sleep(ctx, 0) || time.Since(began) != 90*time.Second {
			t.Errorf("the context's end was missed, after %v", time.Since(began))
		}
	})
}
