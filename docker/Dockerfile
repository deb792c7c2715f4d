# The four images. Build them with `make images`, which first packs the binary
# into the archives added here: only an archive carries file capabilities into
# an image that has no setcap to run.

FROM scratch AS geoservice
ARG TARGETARCH
ADD ${TARGETARCH}/service.tar /
LABEL org.opencontainers.image.source=https://github.com/tilecast/tilecast org.opencontainers.image.licenses=Apache-2.0
USER 65532:65532
ENV TILECAST_HTTP=:8081
EXPOSE 8081
ENTRYPOINT ["/tilecast"]
CMD ["geoservice"]

FROM scratch AS v2xapp
ARG TARGETARCH
ADD ${TARGETARCH}/service.tar /
LABEL org.opencontainers.image.source=https://github.com/tilecast/tilecast org.opencontainers.image.licenses=Apache-2.0
USER 65532:65532
ENV TILECAST_HTTP=:8080
EXPOSE 8080
ENTRYPOINT ["/tilecast"]
CMD ["v2xapp"]

FROM scratch AS broker
ARG TARGETARCH
ADD ${TARGETARCH}/service.tar /
LABEL org.opencontainers.image.source=https://github.com/tilecast/tilecast org.opencontainers.image.licenses=Apache-2.0
USER 65532:65532
ENV TILECAST_HTTP=:8082 TILECAST_MQTT=:1883
EXPOSE 1883 8082
ENTRYPOINT ["/tilecast"]
CMD ["broker"]

FROM scratch AS stack
ARG TARGETARCH
ADD ${TARGETARCH}/stack.tar /
LABEL org.opencontainers.image.source=https://github.com/tilecast/tilecast org.opencontainers.image.licenses=Apache-2.0
USER 65532:65532
ENV TILECAST_HTTP=:8083 TILECAST_DATA=/data
EXPOSE 8083
ENTRYPOINT ["/tilecast"]
CMD ["stack"]
