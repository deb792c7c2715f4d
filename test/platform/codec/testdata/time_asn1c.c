/* Times asn1c's codec of the type PDU on the message in the file argv[1]. For
 * each line "decode N" or "encode N" it prints the processor time of N rounds, in ns. */
#include <stdio.h>
#include <string.h>
#include <time.h>

#include <asn_application.h>

extern asn_TYPE_descriptor_t PDU;

static long long now(void) {
	struct timespec t;
	clock_gettime(CLOCK_PROCESS_CPUTIME_ID, &t);
	return t.tv_sec * 1000000000LL + t.tv_nsec;
}

int main(int argc, char **argv) {
	unsigned char wire[2000], out[2000];
	FILE *file = argc == 2 ? fopen(argv[1], "rb") : NULL;
	if (!file) return 1;
	size_t size = fread(wire, 1, sizeof wire, file);

	void *message = NULL;
	if (uper_decode_complete(NULL, &PDU, &message, wire, size).code != RC_OK) return 2;
	ssize_t bits = uper_encode_to_buffer(&PDU, message, out, sizeof out).encoded;
	if ((bits + 7) / 8 != (ssize_t)size || memcmp(wire, out, size)) return 3;

	char work[16];
	for (int rounds; scanf("%15s %d", work, &rounds) == 2; fflush(stdout)) {
		int decode = !strcmp(work, "decode");
		long long start = now();
		while (rounds--) {
			if (decode) {
				void *fresh = NULL;
				if (uper_decode_complete(NULL, &PDU, &fresh, wire, size).code != RC_OK) return 2;
				ASN_STRUCT_FREE(PDU, fresh);
			} else if (uper_encode_to_buffer(&PDU, message, out, sizeof out).encoded != bits) {
				return 3;
			}
		}
		printf("%lld\n", now() - start);
	}
	return 0;
}
