# From the root of a clone: docker build -f contrib/kubernetes/Dockerfile -t kv .
FROM golang:1.26 AS build
WORKDIR /src
COPY . .
RUN CGO_ENABLED=0 go build -o /out/ ./examples/kv ./cmd/ftmp

FROM scratch
COPY --from=build /out/ /
USER 65532
ENTRYPOINT ["/kv"]
