#!/usr/bin/env escript
%% Reads lines of "Module Type Hex". Decodes each, and prints its new encoding
%% and the integers that it holds, in order.
-mode(compile).

main([Dir]) ->
    true = code:add_patha(Dir),
    loop().

loop() ->
    case io:get_line("") of
        eof -> ok;
        Line ->
            [Module, Type, Hex] = string:lexemes(Line, " \n"),
            recode(list_to_atom(Module), list_to_atom(Type), binary:decode_hex(list_to_binary(Hex))),
            loop()
    end.

recode(Module, Type, Bytes) ->
    case Module:decode(Type, Bytes) of
        {ok, Value} ->
            {ok, Again} = Module:encode(Type, Value),
            io:format("~s ~w~n", [binary:encode_hex(Again), integers(Value)]);
        Error -> io:format("~w~n", [Error])
    end.

%% A string is a list of integers too, so lists of integers are left out.
integers(N) when is_integer(N) -> [N];
integers({'WrappedExtensionContainer', Id, Bytes}) ->
    Type = lists:nth(Id, ['TwoWheelerContainer', 'EHorizonLocationSharingContainer',
                          'VeryLowFrequencyContainer', 'PathPredictionContainer',
                          'GeneralizedLanePositionsContainer', 'VehicleMovementControlContainer']),
    {ok, Value} = 'CAM-PDU-Descriptions':decode(Type, Bytes),
    {ok, Bytes} = 'CAM-PDU-Descriptions':encode(Type, Value),
    [Id | integers(Value)];
integers({bit, _}) -> [];
integers(T) when is_tuple(T) -> lists:flatmap(fun integers/1, tuple_to_list(T));
integers(L) when is_list(L) -> lists:flatmap(fun integers/1, [E || E <- L, not is_integer(E)]);
integers(_) -> [].
